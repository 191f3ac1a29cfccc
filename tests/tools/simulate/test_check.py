import csv
import json
from pathlib import Path

import pytest

from ecu.config.reference import reference_config
from ecu.sim.scenario import Scenario
from ecu.tools.simulate.ideal import ideal_light_j

ON = "{ at_s = 0, power = true }"
BROKEN = f'{ON}, {{ at_s = 5, fault = "i2c-nak" }}, {{ at_s = 8, fault = "none" }}'
DIMMED = f"{ON}, {{ at_s = 12, brightness_pct = 95 }}"


@pytest.fixture
def simulate(run):
    def invoke(events, expect, *options, plant=""):
        Path("s.toml").write_text(f"duration_s = 20\nevent = [{events}]\n[plant]\n{plant}\n[expect]\n{expect}\n")
        return run("simulate", "s.toml", *options)

    return invoke


@pytest.mark.parametrize(
    ("events", "met", "missed"),
    [
        (ON, "light = 0.9", "light = 0.99"),
        (ON, "max_array_c = 60", "max_array_c = 30"),
        (ON, "lit_at_end = true", "lit_at_end = false"),
        (ON, "dtc = false", "dtc = true"),
        (ON, "calm_from_s = 5", "calm_from_s = 0"),
        (ON, "steady_from_s = 5", "steady_from_s = 0"),
        (BROKEN, "dtc = true", "dtc = false"),
        (BROKEN, 'dtcs = ["b1a10-81"]', "dtcs = []"),
        (BROKEN, 'dtcs = ["B1A10-81"]', 'dtcs = ["B1A10-81", "B1A02-13"]'),
        (BROKEN, "during = [{ from_s = 6, to_s = 8, max_w = 0 }]", "during = [{ from_s = 4.9, to_s = 8, max_w = 0 }]"),
        (BROKEN, "during = [{ from_s = 3, to_s = 5, min_w = 12 }]", "during = [{ from_s = 3, min_w = 12 }]"),
        (BROKEN, 'during = [{ from_s = 18, states = ["lit"] }]', 'during = [{ from_s = 2, states = ["lit"] }]'),
        (BROKEN, "during = [{ from_s = 18, dtcs = [] }]", "during = [{ from_s = 2, dtcs = [] }]"),
    ],
)
def test_each_expectation_can_pass_and_fail(simulate, events, met, missed):
    assert simulate(events, met, "--check").status == 0
    done = simulate(events, missed, "--check")
    assert done.status == 1 and "FAIL" in done.out


def test_the_figures_are_those_of_the_trace(simulate):
    done = simulate(DIMMED, "calm_from_s = 5\nsteady_from_s = 5", "--json", "--trace", "t.csv")
    found, rows = json.loads(done.out), list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert (done.status, found["dtcs"], found["state_at_end"]) == (1, [], "lit")  # a step of 5 % is not calm
    assert found["peak_lit_c"] == pytest.approx(max(float(row["array_c"]) for row in rows), abs=0.001)
    ideal_j = 12.1 * (12 + 0.95 * 8)
    assert found["light"] == pytest.approx(sum(float(row["incident_w"]) for row in rows) / 10 / ideal_j, abs=0.001)
    assert [found[key] for key in ("change_in_1s", "change_in_10s", "ripple")] == pytest.approx([0.05] * 3, abs=0.005)
    assert sum(found["time_in_state_s"].values()) == pytest.approx(20)


def test_a_missed_expectation_fails_the_run(simulate):
    plain = simulate(BROKEN, "dtc = false")
    assert (plain.status, "FAIL  no trouble code" in plain.out, "pass " in plain.out) == (1, True, False)
    done = simulate(BROKEN, "dtc = false", "--check", "--json")
    found = json.loads(done.out)
    assert (done.status, found["passed"], list(found["first_failed_s"])) == (1, False, ["B1A10-81"])
    assert [check for check in found["checks"] if not check["passed"]] == [
        {"expected": "no trouble code", "passed": False, "found": "B1A10-81"}
    ]


@pytest.mark.parametrize("expect", ["light = 0", "calm_from_s = 5", "steady_from_s = 5"])
def test_darkness_meets_no_expectation_of_the_light(simulate, expect):
    done = simulate("{ at_s = 0, power = true, brightness_pct = 0 }", expect)
    assert done.status == 1 and "no light to judge" in done.out


def test_an_expectation_cannot_raise_the_rating(simulate):
    done = simulate(ON, "max_array_c = 150", "--check", plant="start_c = 95\nsensor_offset_k = -9")
    assert done.status == 1 and "FAIL  at most 105 °C" in done.out


@pytest.mark.parametrize(
    ("expect", "cause"),
    [
        ("ligth = 0.9", "s.toml:6: expect.ligth: unknown key; did you mean light?"),
        ("light = 97", "must be at most 2"),
        ('dtc = "B1A10-81"', "must be true or false"),
        ('dtcs = ["B1A10-82"]', "is no trouble code"),
        ("calm_from_s = 15", "10 s before duration_s"),
        ("during = [{ from_s = 1 }]", "expects nothing"),
        ("during = [{ from_s = 20, max_w = 0 }]", "must cover a row"),
        ("during = [{ from_s = 5, to_s = 4, max_w = 0 }]", "must cover a row"),
        ("during = [{ from_s = 5, to_s = 40, max_w = 0 }]", "end by duration_s"),
        ('during = [{ from_s = 5, states = ["derate"] }]', 'did you mean "derated"'),
    ],
)
def test_an_expectation_that_could_not_fail_is_refused(simulate, expect, cause):
    done = simulate(ON, expect, "--check")
    assert (done.status, done.out) == (2, "") and cause in done.err


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ("", "nothing asks for power"),
        (f'{ON}, {{ at_s = 90, fault = "sequencer" }}', "never happens"),
        (f'{ON}, {{ at_s = 5, fault = "fan-stall" }}', "has no [fan]"),
    ],
)
def test_a_run_that_could_not_miss_its_expectation_is_refused(simulate, events, cause):
    done = simulate(events, "dtc = false")
    assert done.status == 2 and cause in done.err


def test_each_event_that_never_happens_is_named(simulate):
    late = '{ at_s = 90, fault = "sequencer" }, { at_s = 19.9, power = false }, { at_s = 19.95, ambient_c = 60 }'
    done = simulate(f"{ON}, {late}", "")
    assert done.status == 0 and [line.partition(" never")[0] for line in done.err.splitlines()] == [
        'warning: event 2 (at_s = 90, fault = "sequencer")',
        "warning: event 4 (at_s = 19.95, ambient_c = 60.0)",
    ]


@pytest.mark.parametrize("offset_k", [0, -1])
def test_the_ideal_controller_settles_where_the_data_sheets_equations_say(offset_k):
    plant = {"start_c": 80, "sink_j_per_k": 1, "sink_k_per_w": 2, "sensor_offset_k": offset_k}
    events = [{"at_s": 0, "power": True, "mirrors_on": 1}]
    early_j, late_j = (
        ideal_light_j(reference_config(), Scenario(duration_s=duration_s, plant=plant, event=events))
        for duration_s in (60, 70)
    )
    black_absorption = 1.004 - 0.005235 * 90
    heat_w = (103 - offset_k - 80) / (2.6 + 2)
    assert (late_j - early_j) / 10 == pytest.approx((heat_w - 0.5) / black_absorption, rel=0.002)


@pytest.mark.parametrize(
    ("options", "least"),
    [((), "10.0%"), (("--thermal", "t.toml"), "20.0%"), (("--thermal", "t.toml", "--report-picture"), "30.0%")],
)
def test_each_mode_is_held_to_its_own_light(simulate, options, least):
    Path("t.toml").write_text("[thermal]\nmeasured = true\n")
    done = simulate(ON, "light = 0.1\nlight_tuned = 0.2\nlight_reported = 0.3", "--check", *options)
    assert done.status == 0 and f"at least {least} of the ideal" in done.out


def test_a_measured_model_is_used_and_can_be_demanded(simulate):
    def light(*options):
        return json.loads(
            simulate(ON, f"tuned_only = {json.dumps(bool(options))}", "--json", *options, plant="start_c = 80").out
        )["light"]

    Path("poor.toml").write_text("[thermal]\nmeasured = true\nsink_k_per_w = 20\nsink_j_per_k = 5\n")
    assert light("--thermal", "poor.toml", "--check") < 0.8 * light()
    done = simulate(ON, "tuned_only = true", "--check")
    assert done.status == 2 and "--thermal" in done.err
    assert "is an input" in simulate(ON, "", "--thermal", "poor.toml", "--trace", "poor.toml").err
