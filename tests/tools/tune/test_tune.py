import asyncio
import json
import re
import tomllib

import pytest
from pytest import approx

from ecu.config.reference import reference_config, reference_settings
from ecu.model.errors import Refused
from ecu.model.values import Source, State
from ecu.sim.plant_spec import PlantSpec
from ecu.sim.scenario import Scenario
from ecu.tools.tune.fit import fit
from ecu.tools.tune.recording import Recording, record_simulated
from tests.control.loop import Loop
from tests.core.worlds import true_model
from tests.simulated import bench
from tests.support import eventually, to_toml, virtual

QUICK = {"sink_j_per_k": 20, "sink_k_per_w": 2}
HARD = QUICK | {"die_j_per_k": 0.15, "package_j_per_k": 1, "light_gain": 1.1, "sensor_noise_k": 0.4}
HARD |= {"sensor_period_s": 1, "sensor_chip_k": 10, "sensor_chip_coupling": 0.4}


def recorded(plant, config=None, minutes=5):
    latest = {}
    record_simulated(config or reference_config(), Scenario(duration_s=1, plant=plant), minutes, latest.update)
    return Recording.model_validate(latest)


@pytest.fixture(scope="module")
def good():
    return recorded(QUICK)


def test_the_command_finds_the_plant_and_fits_its_recording_again(run, tmp_path):
    (tmp_path / "room.toml").write_text(to_toml({"duration_s": 1, "plant": HARD}))
    first = run("tune", "--scenario", "room.toml", "--out", "thermal.toml", "--minutes", 8)
    assert (first.status, "The error that remains" in first.out) == (0, True), first.err
    found = tomllib.loads((tmp_path / "thermal.toml").read_text())["thermal"]
    assert (found.pop("measured"), found.pop("simulated")) == (True, True)
    assert 0.8 < found.pop("die_s") / true_model(PlantSpec(**HARD))["die_s"] < 1.1
    assert 0.8 < found.pop("slowest_die_s") / true_model(PlantSpec(**HARD))["slowest_die_s"] < 1.2
    assert found == approx({key: HARD[key] for key in found} | {"sink_j_per_k": 21.15}, rel=0.1)
    assert (tmp_path / "thermal.png").read_bytes().startswith(b"\x89PNG")

    assert "never to a real unit" in run("tune", "--recording", "thermal.recording.json", "--out", "again.toml").out
    assert (tmp_path / "again.toml").read_text() == (tmp_path / "thermal.toml").read_text()
    assert "--force" in run("tune", "--scenario", "room.toml", "--out", "thermal.toml").err


def test_the_speed_of_the_die_is_measured(good):
    slow, quick = fit(good).values, fit(recorded(QUICK | {"die_j_per_k": 0.1})).values
    for key in ("die_s", "slowest_die_s"):
        assert (slow[key], quick[key]) == (approx(2.5, rel=0.1), approx(0.25, rel=0.2))


def test_a_fan_is_measured_too():
    values = fit(recorded(QUICK | {"sink_k_per_w": 4}, reference_config(fan={"pwm": "p", "tachometer": "t"}), 8)).values
    assert (values["sink_k_per_w"], values["fan_gain"]) == (approx(4, rel=0.1), approx(2, rel=0.15))


def test_a_dmd_at_tp1_has_neither_die_nor_sensor_chip():
    result = fit(recorded(QUICK | {"sensor_step_k": 0.1}, reference_config("dlpc3479")))
    assert result.problem is None
    assert result.values == approx({"sink_k_per_w": 2, "sink_j_per_k": 21, "sensor_period_s": 0.125}, rel=0.1)


def test_a_hot_cabin_is_measured_under_the_limit():
    recording = recorded(QUICK | {"start_c": 80})
    assert max(row[3] for row in recording.rows) <= 103
    assert fit(recording).values["sink_k_per_w"] == approx(2, rel=0.1)


def test_a_die_that_is_still_warm_from_the_picture_does_not_spoil_the_fit(good):
    first = next(n for n, row in enumerate(good.rows) if row[0] > 100 and not row[1])
    lit_until_then = good.model_copy(update={"rows": good.rows[first:]})
    assert fit(lit_until_then).values["sink_j_per_k"] == approx(21, rel=0.1)
    assert fit(lit_until_then).largest_error_k < 0.5


def changed(recording, change):
    return recording.model_copy(update={"rows": tuple(change(*row) for row in recording.rows)})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s, w, fan, c, chip: (s, w, fan, c + 5 * (60 < s < 100), chip), "airflow"),
        (lambda s, w, fan, c, chip: (s, 2 * w, fan, c, chip), "picture is black"),
        (lambda s, w, fan, c, chip: (s, w, fan, c, chip + 50), "sensor_chip_k"),
    ],
)
def test_a_poor_fit_says_why(good, change, cause):
    assert fit(good).problem is None
    assert cause in fit(changed(good, change)).problem


def test_a_slow_heat_sink_asks_for_more_time():
    assert "--minutes" in fit(recorded({"sink_j_per_k": 80, "sink_k_per_w": 6}, minutes=4)).problem


def test_a_refused_fit_leaves_a_plot_and_no_table(run, tmp_path, good):
    (tmp_path / "r.json").write_text(changed(good, lambda s, w, *rest: (s, 2 * w, *rest)).model_dump_json())
    refused = run("tune", "--recording", "r.json", "--out", "t.toml")
    assert (refused.status, (tmp_path / "t.png").exists(), (tmp_path / "t.toml").exists()) == (1, True, False)
    (tmp_path / "r.json").write_text(changed(good, lambda s, w, fan, c, chip: (s, w, fan, 30, chip)).model_dump_json())
    assert "too little to measure" in run("tune", "--recording", "r.json", "--out", "t.toml").err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--recording bad.json --out t.toml", "no recording"),
        ("--recording bad.json --scenario film --out t.toml", "measures nothing"),
        ("--scenario film --out nowhere/t.toml", "folder"),
        ("--recording bad.json --out bad.json --force", "input"),
        ("--chipset dlpc3479 --out t.toml", "--scenario"),
    ],
)
def test_bad_input_exits_2(run, tmp_path, arguments, cause):
    (tmp_path / "bad.json").write_text(json.dumps({"rows": [[1, 2]]}))
    result = run("tune", *arguments.split())
    assert (result.status, cause in result.err) == (2, True), result.err


@pytest.mark.parametrize("ending", ["done", "cancelled", "fault"])
@virtual
async def test_the_picture_is_black_meanwhile_and_restored_however_it_ends(ending):
    async with bench("dlpc431") as unit:
        unit.world(mirrors_on=0.7)
        unit.ask(brightness_pct=40)
        before = await unit.do("picture")
        measuring = unit.begin("thermal_record", minutes=1)
        await asyncio.sleep(15)
        assert (unit.plant.mirrors_on, unit.plant.incident_w) == (0, approx(12.1, abs=0.1))
        with pytest.raises(Refused, match="busy with a thermal measurement"):
            await unit.do("picture", curtain="white")
        if ending == "cancelled":
            measuring.cancel()
        elif ending == "fault":
            unit.world(fault="controller-reset")
        outcome = (await asyncio.gather(measuring, return_exceptions=True))[0]
        assert isinstance(outcome, {"done": dict, "cancelled": asyncio.CancelledError, "fault": Refused}[ending])
        await asyncio.sleep(10)
        now = unit.hub.snapshot
        assert (now.state, now.request.brightness_pct, now.request.source) == (State.LIT, 40, Source.LOCAL)
        assert (await unit.do("picture"), unit.plant.mirrors_on) == (before, 0.7)


def test_a_killed_command_leaves_the_running_unit_as_it_was(spawn, spawn_daemon, run, tmp_path):
    def source():
        answer = run("status", "--state-dir", "state", "--json")
        return answer.status == 0 and json.loads(answer.out)["source"]

    spawn_daemon()
    eventually(lambda: source() == "config")
    tuning = spawn("tune", "--state-dir", tmp_path / "state", "--out", tmp_path / "t.toml")
    eventually(lambda: source() == "tester", 60)
    tuning.kill()
    eventually(lambda: source() == "config")


@pytest.mark.parametrize("measured", [False, True])
def test_check_config_forecasts_the_light_in_a_hot_cabin(run, tmp_path, measured):
    settings = reference_settings(thermal={"measured": measured})
    (tmp_path / "unit.toml").write_text(to_toml(settings))
    out = run("check", "config", "unit.toml").out
    forecast_pct = int(re.search(r"(\d+) % at 85 °C", out)[1])
    settled_w = Loop(config={"thermal": settings["thermal"]}, start_c=85, sensor_step_k=0.0625).run(600).now.incident_w
    assert forecast_pct - 3 < 100 * settled_w / 12.1 <= forecast_pct + 0.5
    assert ("warning: thermal: the cooling is not measured" in out and "dimmer" in out) is not measured


def test_a_table_without_the_dies_settling_time_serves_too(run, tmp_path):
    table = {"measured": True, "sink_k_per_w": 3.0, "sink_j_per_k": 41.0, "light_gain": 1.0, "die_s": 0.61}
    (tmp_path / "t.toml").write_text(to_toml({"thermal": table}))
    found = json.loads(run("simulate", "film", "--thermal", "t.toml", "--report-picture", "--json").out)
    assert found["light"] > 0.95 and found["if_black_c"] < 103.5


def test_check_config_warns_of_the_leds_margin_at_an_optical_limit(run, tmp_path):
    (tmp_path / "unit.toml").write_text(to_toml(reference_settings(optics={"uv_ratio": 0.0004})))
    out = run("check", "config", "unit.toml").out
    assert "warning: leds.full_w: the uv limit holds the light to 8.306 W" in out


def test_a_head_unit_without_the_tools_records_for_a_workstation(run, tmp_path, monkeypatch, good):
    async def record(perform, minutes, progress):
        progress(good.model_dump())

    monkeypatch.setattr("ecu.cli.tune.find_spec", lambda name: None)
    monkeypatch.setattr("ecu.tools.tune.recording.record", record)
    done = run("tune", "--state-dir", "state", "--out", "t.toml")
    assert (done.status, "--recording t.recording.json" in done.out) == (0, True)
    assert not (tmp_path / "t.toml").exists()
    assert run("tune", "--recording", "t.recording.json", "--out", "t.toml").status == 0
