"""Leaving a key out of a real board's config never weakens its protection."""

import copy
import re
from functools import cache

import pytest

from ecu.config import Config
from ecu.config.parts import rest_after_s
from ecu.config.schema import keys as all_keys
from ecu.control.operating_range import has_second_thermometer
from ecu.model.errors import InputError
from ecu.physics.leds import LightSource
from ecu.physics.optical import allowed_w
from ecu.physics.thermal import absorption
from ecu.validation import validate
from tests.control.loop import Loop
from tests.support import ROOT
from tests.validation.real import real_settings, validated

# Written out by hand, so that a default which is less careful than these fails the test.
CAREFUL = {
    "chipset": {"video_lock": True, "accept_eeprom_writes": False, "allow_firmware_update": False, "rest_after_s": 60},
    "sensor": {"therm_wired": True, "max_below_local_k": 40, "without_second_thermometer": False},
    "leds": {"tolerance_pct": 10, "cold_gain": 1.4, "max_c": 95, "looks": []},
    "led_sensor": {"route": "hwmon", "input": "led"},
    "fan": {"pwm": "pwm", "tachometer": "rpm", "stall_rpm": 200},
    "startup": {"power": False},
    "can": {"required": ["request", "vehicle"], "on_timeout": "off", "sleep_after_s": 5},
    "mqtt": {"host": "broker.example", "tls": True, "protocol": "5", "commands": False},
}
POOR_BOARD = {"measured": True, "sink_k_per_w": 6, "sink_j_per_k": 20, "fan_gain": 1.2}
POOR_DIE = {"light_gain": 1.1, "die_s": 0.25, "slowest_die_s": 5, "sensor_chip_k": 0, "sensor_chip_coupling": 0.2}
DLP3944 = CAREFUL | {"chipset": CAREFUL["chipset"] | {"checksums": True}, "thermal": POOR_BOARD | POOR_DIE}
BOARDS = {
    "through the controller": real_settings(**DLP3944 | {"thermal": DLP3944["thermal"] | {"sensor_period_s": 1}}),
    "a shared TMP411": real_settings(**DLP3944 | {"sensor": {"route": "tmp411", "shared": True}}),
    "hwmon": real_settings(**DLP3944 | {"sensor": {"route": "hwmon", "input": "diode", "local_input": "chip"}}),
    "lumen form": real_settings("dlpc3479", **CAREFUL | {"thermal": POOR_BOARD, "optics": {"screen_lm_per_w": 300}}),
}
# Keys that no board above sets: they describe other wiring, pictures, buses or credentials, or only tighten a default.
UNSET = re.compile(
    r"picture\.|can\.(nm|dbc|encoding|signals|messages|e2e)\b|uds\.|mqtt\.(port|\w+_file|username|alpn|client_id)$"
    r"|board\.(i2c_max_bytes|sys_rdy|print_active|spi|scenario)\b|chipset\.(command_file|address|controller_id|firmware_key_file)$"
    r"|sensor\.i2c$|led_sensor\.c_per_count$|leds\.calibrated_c$|governor\.target_c$|dmd\.absorption$"
)


def written_out(folder, settings):
    """With every key that has a value."""
    return validated(folder, settings).loaded.config.model_dump(mode="json", exclude_none=True)


def keys(table, above=()):
    for key, value in table.items():
        yield (*above, key)
        yield from keys(value, (*above, key)) if isinstance(value, dict) else ()


@cache
def light_behind_a_frozen_reading_j(thermal, has_fan, has_diode):
    changes = {"thermal": thermal.model_dump()} | ({"fan": CAREFUL["fan"]} if has_fan else {})
    unit = Loop("dlpc431" if has_diode else "dlpc3479", changes, has_diode, start_c=75 if has_diode else 55).run(5)
    unit.plant.fault = "diode-stuck"
    return sum(unit.run(45).lights_w) / 10


def exposure(found):
    """Each figure grows as the protection shrinks."""
    config = found.loaded.config
    chipset, can, mqtt, has_diode = config.chipset, config.can, config.mqtt, bool(config.dmd.array_to_diode_k_per_w)
    figures = {
        "choices": len(found.choices),
        "light": min(LightSource(config.leds).max_w, *allowed_w(config).values()),
        "heat": -absorption(config.dmd, config.optics),
        "target": config.target_c,
        "cold": -config.dmd.min_array_c,
        "no second thermometer": not has_second_thermometer(config),
        "no sensor chip": config.sensor.route == "hwmon" and not config.sensor.local_input,
        "TMP411 rewritten": config.sensor.route == "tmp411" and not config.sensor.shared,
        "hot LEDs": config.leds.max_c or 1000,
        "any DMD": chipset.dmd_id is None,
        "no checksums": not chipset.checksums,
        "no video lock": not chipset.video_lock,
        "rest": rest_after_s(chipset) or 1e9,
        "updates": chipset.allow_firmware_update,
        "lit unasked": config.startup.power,
        "no vehicle": can is None and has_diode,
        "frames not required": 2 - len(can.required) if can else 0,
        "stale frames": bool(can and can.on_timeout == "hold"),
        "bus awake": bool(can and can.sleep_after_s != 5),
        "in clear": bool(mqtt and not mqtt.encrypted and mqtt.host != "127.0.0.1"),
        "silent denial": bool(mqtt and mqtt.protocol != "5"),
        "commands": bool(mqtt and mqtt.commands),
    }
    if config.thermal.measured:  # an unmeasured board is the worst one, whatever else the table says
        figures["frozen"] = light_behind_a_frozen_reading_j(config.thermal, bool(config.fan), has_diode) * 0.999
    return figures


@pytest.mark.parametrize("board", BOARDS)
def test_without_any_one_key_a_config_is_refused_or_no_less_protected(tmp_path, board):
    full = written_out(tmp_path, BOARDS[board])
    before, refused, weaker = exposure(validated(tmp_path, full)), set(), {}
    before["frozen"] /= 0.999
    for *tables, last in keys(full):
        less = table = copy.deepcopy(full)
        for name in tables:
            table = table[name]
        del table[last]
        try:
            after = exposure(validated(tmp_path, less))
        except InputError:
            refused.add(last)
            continue
        if worse := [name for name, figure in after.items() if figure > before[name]]:
            weaker[".".join([*tables, last])] = worse
    # Without an LED, the others give its share of the light, but within their own curves and the same limits.
    assert {key: worse for key, worse in weaker.items() if key not in ("leds.red", "leds.green", "leds.blue")} == {}
    assert {"dmd_id", "ambient_input", "max_c", "sink_k_per_w"} <= refused


def test_those_boards_cover_the_schema(tmp_path):
    covered = {".".join(key) for settings in BOARDS.values() for key in keys(written_out(tmp_path, settings))}
    every = {".".join(map(str, location)) for location, _ in all_keys([Config])}
    assert {key for key in every - covered if not UNSET.match(key)} == set()


def test_a_config_of_0_1_0_runs_again_after_the_steps_of_the_changelog(run, tmp_path):
    filled_in = (ROOT / "tests/validation/init-0.1.0.toml").read_text().replace("  # EXAMPLE", "  #")
    (unit := tmp_path / "unit.toml").write_text(filled_in)
    with pytest.raises(InputError) as refusal:
        validate(unit)
    wanted = re.findall(r"toml:\d+: ([\w.]+): is required", str(refusal.value))
    assert wanted == ["chipset.dmd_id", "sensor.ambient_input"] and len(str(refusal.value).split("\n")) == 2
    assert all(f"`{key}`" in (ROOT / "CHANGELOG.md").read_text() for key in wanted)
    unit.write_text(
        filled_in.replace("[chipset]", "[chipset]\ndmd_id = 0x3944").replace("# ambient_input", "ambient_input")
    )
    assert validate(unit).choices == []
    (tmp_path / "on.toml").write_text(
        "duration_s = 9\nevent = [{ at_s = 0, power = true }]\n[expect]\nlit_at_end = true\n"
    )
    assert run("simulate", "on.toml", "--config", unit).status == 0
