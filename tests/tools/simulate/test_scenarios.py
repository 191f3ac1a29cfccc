import csv
import json
import re
import subprocess
import sys

import pytest

from ecu.sim.scenario import load_scenario, shipped_scenarios
from tests.support import cli, shared

REFERENCE = "arctic-start blocked-vent bus-loss cool-down hot-soak mild-day scene-cuts stuck-sensor too-hot-to-start"
SHORT = "duration_s = 20\nseed = {seed}\n[plant]\nstart_c = 95\n[[event]]\nat_s = 0\npower = true\n"


@pytest.mark.parametrize("name", REFERENCE.split())
def test_the_outside_scorer_accepts_and_finds_the_same_figures(run, name):
    scenario = shared(f"scenarios/{name}.toml")
    ours = json.loads(run("simulate", scenario, "--trace", "t.csv", "--json").out)
    judge = [sys.executable, shared("tools/judge.py"), scenario, "t.csv", "untuned"]
    verdict = subprocess.run(judge, capture_output=True, text=True)
    assert verdict.returncode == 0 and ours["passed"], verdict.stdout
    theirs = {key.replace("in_1", "change_in_1"): value for key, value in re.findall(r"(\w+)=(\S+)", verdict.stdout)}
    for key in theirs.keys() - {"model_drift_k"}:
        assert ours[key] == pytest.approx(float(theirs[key]), abs=0.1 if key.endswith("_c") else 0.003), key


def test_a_seed_gives_one_trace(tmp_path):
    traces = []
    for seed in (1, 1, 2):
        (tmp_path / "s.toml").write_text(SHORT.format(seed=seed))
        assert cli("simulate", tmp_path / "s.toml", "--trace", tmp_path / "t.csv").returncode == 0
        traces.append((tmp_path / "t.csv").read_text())
    assert traces[0] == traces[1] != traces[2]
    rows = list(csv.DictReader(traces[0].splitlines()))
    assert [row["time_s"] for row in rows] == [f"{tick / 10:.1f}" for tick in range(200)]
    assert (rows[-1]["state"], rows[-1]["limited_by"], rows[-1]["dtcs"]) == ("derated", "thermal", "")


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_describes_itself_and_meets_its_expectations(run, name):
    done = run("simulate", name, "--check")
    assert (done.status, done.err) == (0, "") and load_scenario(name).description, done.out


def test_a_world_beyond_the_protection_exits_1(tmp_path):
    (tmp_path / "s.toml").write_text(SHORT.format(seed=0).replace("start_c = 95", "start_c = 95\nsensor_offset_k = -9"))
    result = cli("simulate", tmp_path / "s.toml")
    assert result.returncode == 1
    assert "lit above the rated array temperature" in result.stdout


def test_calc_gives_the_data_sheets_example():
    answer = json.loads(cli("calc", "--diode-c", 64.5, "--incident-w", 12.1, "--json").stdout)
    assert round(answer["array_temp_c"], 1) == 65.2
    assert (answer["limited_by"], round(answer["limit_w"], 2)) == ("uv", round(24.36 / (1.1 * 1.4), 2))
    assert "OVER" in cli("calc", "--ceramic-c", 95, "--incident-w", 12.1).stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate", "hot-cabin"),
        ("simulate winter --trace nowhere/t.csv", "folder does not exist"),
        ("simulate winter --plot run.gif", ".png"),
        ("calc --incident-w 1", "--diode-c"),
        ("calc --incident-w 1 --diode-c 1 --ceramic-c 1", "one of"),
        ("calc --incident-w nan --diode-c 1", "--incident-w"),
    ],
)
def test_bad_input_exits_2(arguments, cause):
    result = cli(*arguments.split())
    assert (result.returncode, cause in result.stderr, "Traceback" in result.stderr) == (2, True, False)
