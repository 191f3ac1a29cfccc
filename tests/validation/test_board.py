"""What a real board must be told, and what it may be told to give up."""

import re

import pytest

from ecu.config.parts import PARTS
from ecu.config.reference import example_leds, reference_settings
from ecu.model.errors import InputError
from ecu.tools.bringup.template import template
from ecu.validation import validate
from tests.support import cli, eventually, to_toml
from tests.validation.real import WIRING, real_settings, validated

MEASURED = {"measured": True, "sink_k_per_w": 3.0, "sink_j_per_k": 41.0, "light_gain": 1.0, "sensor_chip_k": 5.0}
HWMON = {"route": "hwmon", "input": "diode", "local_input": "chip", "c_per_count": None}
LED_SENSOR = {"route": "hwmon", "input": "led"}
FOLLOWED = {led: {"by_temperature": [[-40, 1.4], [25, 1]]} for led in ("red", "green", "blue")}


def refused_keys(folder, settings, **options):
    with pytest.raises(InputError) as refusal:
        validated(folder, settings, **options)
    return set(re.findall(r"^\S*unit\.toml(?::\d+)?: ([\w.]+):", str(refusal.value), re.MULTILINE))


@pytest.mark.parametrize("part", PARTS)
def test_a_complete_config_gives_nothing_up(tmp_path, part):
    assert validated(tmp_path, real_settings(part)).choices == []


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"chipset": {"dmd_id": None}}, "chipset.dmd_id"),
        ({"sensor": {"ambient_input": None}}, "sensor.ambient_input"),
        ({"sensor": HWMON | {"ambient_input": None}}, "sensor.ambient_input"),
        ({"sensor": {"route": "tmp411", "shared": True, "ambient_input": None}}, "sensor.ambient_input"),
        ({"sensor": {"route": "tmp411"}}, "sensor.shared"),
        ({"sensor": HWMON | {"local_input": None}}, "sensor.local_input"),
        ({"can": None}, "can"),
        ({"led_sensor": LED_SENSOR}, "leds.max_c"),
        ({"leds": {"max_c": 90}}, "led_sensor"),
        ({"leds": FOLLOWED}, "led_sensor"),
        ({"thermal": MEASURED | {"sensor_chip_k": None}}, "thermal.sensor_chip_k"),
        ({"thermal": MEASURED | {"simulated": True}}, "thermal.simulated"),
        ({"board": {"kind": "simulated"}}, "board.kind"),
        ({"optics": {"uv_ratio": 0.001}}, "leds.full_w"),
        ({"leds": example_leds(0.0121)}, "leds"),
        ({"sensor": {"min_c": -500}}, "sensor.min_c"),
    ],
)
def test_what_would_protect_less_is_refused_by_name(tmp_path, changes, key):
    assert refused_keys(tmp_path, real_settings(**changes)) == {key}


def test_a_look_must_have_been_calibrated(tmp_path):
    with pytest.raises(InputError, match=r"list 2 in leds\.looks"):
        validated(tmp_path, real_settings(picture={"look": 2}, leds={"looks": [1]}))
    assert validated(tmp_path, real_settings(picture={"look": 2}, leds={"looks": [1, 2]})).choices == []


@pytest.mark.parametrize("sensor", [{"route": "tmp411", "shared": False}, HWMON | {"min_c": -64}])
def test_a_sensor_that_covers_the_range_unpowered_needs_no_second_one(tmp_path, sensor):
    found = validated(tmp_path, real_settings(sensor=sensor | {"ambient_input": None}))
    assert not [choice for choice in found.choices if "thermometer" in choice]


def test_one_refusal_lists_every_missing_key(tmp_path):
    bare = {"chipset": {"controller": "dlpc431"}, "board": {}, "sensor": {"route": "controller"}, "leds": {}}
    optics = {f"optics.{key}" for key in reference_settings()["optics"]}
    wiring = {f"board.{key}" for key in WIRING.keys() - {"kind"}}
    assert refused_keys(tmp_path, bare) == optics | wiring | {
        *("unit", "leds.full_w", "chipset.command_set", "chipset.dmd_id", "sensor.c_per_count"),
        *("sensor.ambient_input", "can"),
    }


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"chipset": {"checksums": False}}, "chipset.checksums"),
        ({"chipset": {"video_lock": False}}, "chipset.video_lock"),
        ({"chipset": {"rest_after_s": 0}}, "chipset.rest_after_s"),
        ({"chipset": {"accept_eeprom_writes": True}}, "chipset.accept_eeprom_writes"),
        ({"board": {"without_vehicle": True}, "can": None}, "board.without_vehicle"),
        ({"sensor": {"ambient_input": None, "without_second_thermometer": True}}, "sensor.without_second_thermometer"),
        ({"sensor": {"min_c": -64}}, "sensor.min_c"),
        ({"sensor": {"max_below_local_k": 100}}, "sensor.max_below_local_k"),
        ({"sensor": {"n_factor": 1.1}}, "sensor.n_factor"),
        ({"sensor": {"therm_wired": False}}, "sensor.therm_wired"),
        ({"sensor": HWMON}, "sensor.route"),
        ({"optics": {"uv_ratio": 0}}, "optics.uv_ratio"),
        ({"optics": {"aperture_pct": 0}}, "optics.aperture_pct"),
        ({"leds": {"tolerance_pct": 0}}, "leds.tolerance_pct"),
        ({"leds": {"cold_gain": 1}}, "leds.cold_gain"),
        ({"governor": {"pmic_warning_pct": 100}}, "governor.pmic_warning_pct"),
        ({"fan": {"pwm": "pwm", "tachometer": "rpm", "stall_rpm": 1}}, "fan.stall_rpm"),
        *(
            ({"thermal": MEASURED | {key: value}}, f"thermal.{key}")
            for key, value in {
                "sink_k_per_w": 0.05,
                "sink_j_per_k": 100_000,
                "light_gain": 0.7,
                "die_s": 10,
                "sensor_chip_k": 40,
                "sensor_chip_coupling": 0.9,
                "fan_gain": 20,
            }.items()
        ),
    ],
)
def test_less_protection_is_listed(tmp_path, changes, key):
    assert [choice.partition(":")[0] for choice in validated(tmp_path, real_settings(**changes)).choices] == [key]


def test_a_real_dlpc431_is_taken_to_read_its_sensor_as_slowly_as_promised(tmp_path):
    assert validated(tmp_path, real_settings()).loaded.config.thermal.sensor_period_s == 1


def test_examples_are_refused_in_every_file_and_a_probe_can_wait_for_all_but_the_wiring(tmp_path):
    text = template("dlpc431").replace("[startup]", '[per_vehicle]\nfiles = ["own.toml"]\n[startup]')
    (unit := tmp_path / "unit.toml").write_text(text)
    (tmp_path / "own.toml").write_text("[leds]\ncold_gain = 1.5  # EXAMPLE\n")
    with pytest.raises(InputError) as refusal:
        validate(unit)
    assert str(refusal.value).count("still marked EXAMPLE") == text.count("# EXAMPLE") + 1
    assert "own.toml:2: leds.cold_gain" in str(refusal.value) and "chipset.dmd_id" in str(refusal.value)
    with pytest.raises(InputError) as refusal:
        validate(unit, unfinished=True)
    assert re.findall(r": ([\w.]+): is still", str(refusal.value)) == ["board.i2c", "board.proj_on", "board.host_irq"]
    unit.write_text(text.replace("# EXAMPLE", "#", 3))
    assert validate(unit, unfinished=True).loaded.config.chipset.dmd_id is None


@pytest.mark.parametrize(
    "changes", [{"optics": {"uv_ratio": 0.001}}, {"chipset": {"dmd_id": None}}, {"chipset": {"command_file": "none"}}]
)
def test_run_check_config_and_probe_give_one_refusal(tmp_path, changes):
    (unit := tmp_path / "unit.toml").write_text(to_toml(real_settings(**changes)))
    done = [cli("check", "config", unit), cli("run", "--config", unit), cli("probe", "--config", unit)]
    assert {(each.returncode, each.stderr) for each in done} == {(2, done[0].stderr)}
    assert "gpiochip" not in done[0].stderr


def test_check_config_and_the_log_list_each_choice(run, tmp_path, spawn_daemon):

    daemon = spawn_daemon(chipset={"checksums": False})
    line = "less protection: chipset.checksums: the controller cannot tell"
    assert line in run("check", "config", tmp_path / "unit.toml").out
    eventually(lambda: line in daemon.log.read_text())


def test_the_limit_is_shown_as_it_is_enforced(run, tmp_path):
    settings = reference_settings(optics={"uv_ratio": 0.0005}, leds={"full_w": 10})
    (tmp_path / "unit.toml").write_text(to_toml(settings))
    shown = run("check", "config", "unit.toml").out
    assert re.search(r"uv +6\.645 W +binds", shown) and "ages sooner" in shown
    assert "at most 66 %, and the heat starts to dim it in a cabin of 75 °C. It falls to 40 % at 85 °C" in shown
    calculated = run("calc", "--config", "unit.toml", "--incident-w", 10, "--ceramic-c", 40)
    assert (calculated.status, "Limit: 6.64 W (uv)" in calculated.out.replace("6.65", "6.64")) == (0, True)


@pytest.mark.parametrize(("ceramic_c", "incident_w"), [(110, 1), (20, 40), (-60, 1)])
def test_calc_exits_with_1_outside_a_rating(run, ceramic_c, incident_w):
    for options in ((), ("--json",)):
        assert run("calc", "--ceramic-c", ceramic_c, "--incident-w", incident_w, *options).status == 1
    assert "The example board" in run("calc", "--ceramic-c", 40, "--incident-w", 1).out
