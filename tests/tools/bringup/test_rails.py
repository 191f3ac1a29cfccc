import json
import math
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecu.tools.bringup.capture import Capture
from ecu.tools.bringup.rails import RailCheck
from tests.tools.bringup.waveforms import GOOD, plain_csv, sampled

EARLY_VBIAS = [(5, 0), (6, 18), (14, 18), (15, 0)]


def judge(off_v=1.0, **changes):
    return {each.rule: each for each in RailCheck(Capture(*sampled(**changes), {}), off_v).findings()}


def rules(findings, result):
    return {rule for rule, finding in findings.items() if finding.result == result}


def level(rail, volts):
    return [(time_ms, volts if was else 0) for time_ms, was in GOOD[rail]]


def glitch(rail, volts, width_ms=0.02):
    rise, up, *down = GOOD[rail]
    return [rise, up, (9.99, up[1]), (10, volts), (10 + width_ms, volts), (10.01 + width_ms, up[1]), *down]


@pytest.mark.parametrize("seed", [None, *range(12)])
def test_a_correct_cycle_passes_every_rule_through_noise(seed):
    findings = judge(seed=seed, step_ms=0.004)
    assert rules(findings, "pass") == findings.keys()


@pytest.mark.parametrize("seed", [None, 1, 2, 3])
def test_slow_exponential_ramps_and_steps_are_allowed(seed):
    def rc(start_ms, stop_ms, volts):
        rise = [(start_ms + n / 20, volts * (1 - math.exp(-n / 20))) for n in range(160)]
        return rise + [(stop_ms + n / 20, volts * math.exp(-n / 20)) for n in range(160)]

    logic = rc(1, 70, 1.8)
    through_voffset = [(12, 0), (13, 4), (22, 4), (30, 18), (40, 18), (41, 10), (50, 10), (54, 0)]
    shapes = {"voffset": rc(10, 55, 10), "vbias": through_voffset, "vreset": rc(20, 40, -14)}
    findings = judge(end_ms=80, seed=seed, vdd=logic, vddi=logic, **shapes)
    assert rules(findings, "pass") == findings.keys()


@pytest.mark.parametrize("seed", [None, 1])
def test_ripple_on_a_slow_ramp_is_no_dip_and_no_second_start(seed):
    times_s, volts = sampled(step_ms=0.0005, seed=seed)
    for rail, ripple_v in {"vdd": 0.02, "vddi": 0.02, "voffset": 0.15, "vbias": 0.15, "vreset": 0.15}.items():
        volts[rail] = [v + ripple_v * math.sin(n / 4) for n, v in enumerate(volts[rail])]
    assert {each.result for each in RailCheck(Capture(times_s, volts, {}), 1.0).findings()} == {"pass"}


def test_levels_at_their_limits_pass():
    at_limits = {"vdd": 1.95, "vddi": 1.71, "voffset": 9.5, "vbias": 18.5, "vreset": -14.5}
    assert not rules(judge(**{rail: level(rail, volts) for rail, volts in at_limits.items()}), "fail")


@pytest.mark.parametrize("seed", [None, 7])
@pytest.mark.parametrize(
    "changes, failed, at_ms",
    [
        ({"voffset": level("voffset", 10.95)}, {"voffset_operating", "vbias_voffset_operating"}, 3.97),
        ({"vbias": level("vbias", 17.1)}, {"vbias_operating"}, 7.35),
        ({"vreset": level("vreset", -13.1)}, {"vreset_operating"}, 7.36),
        ({"voffset": glitch("voffset", 12)}, {"voffset_absolute", "voffset_operating"}, 10),
        ({"vreset": glitch("vreset", -11)}, {"vreset_operating"}, 10),
        ({"vreset": glitch("vreset", 0, 1)}, {"vreset_operating"}, 10),
        ({"vreset": [(0, 0), (20, 0)]}, {"vreset_operating"}, 7.97),
        ({"vreset": [*GOOD["vreset"], (15.5, 0), (15.51, 1), (16, 1), (16.01, 0)]}, {"vreset_absolute"}, 15.5),
        ({"vbias": [(7, 0), (8, 18), (10, 18), (10.1, 17), (14, 17), (15, 0)]}, {"vbias_operating"}, 10.05),
        ({"vbias": EARLY_VBIAS}, {"vbias_delay"}, 5.34),
        ({"vreset": [(5, 0), (6, -14), (14, -14), (15, 0)]}, {"vreset_delay"}, 5.08),
        ({"vddi": [(1.6, 0), (2.1, 1.8), (18, 1.8), (19, 0)]}, {"vddi_vdd_operating"}, 1.09),
        ({"voffset": [(0.5, 0), (1.5, 10), (16, 10), (17, 0)]}, {"vdd_first", "vddi_first"}, 0.6),
        ({"voffset": [(3, 0), (4, 10), (18, 10), (19, 0)]}, {"vdd_last", "vddi_last"}, 18.05),
        (
            {"vbias": [(7, 0), (8, 18), (17, 18), (17.5, 0)]},
            {"vbias_voffset_operating", "vbias_voffset_absolute"},
            16.27,
        ),
    ],
)
def test_each_fault_fails_its_own_rules_at_its_time(changes, failed, at_ms, seed):
    findings = judge(seed=seed, **changes)
    assert rules(findings, "fail") == failed
    for rule in failed:
        assert findings[rule].violations[0].time_s * 1e3 == pytest.approx(at_ms, abs=0.1)


def test_bias_to_reset_has_a_recommended_and_an_absolute_limit():
    assert rules(judge(vbias=level("vbias", 18.9), vreset=level("vreset", -14.4)), "fail") == {
        "vbias_operating",
        "vbias_vreset_operating",
    }
    assert "vbias_vreset_absolute" in rules(judge(vbias=level("vbias", 19.7), vreset=level("vreset", -14.4)), "fail")


@pytest.mark.parametrize("wait_us, result", [(45, "fail"), (55, "pass")])
def test_vdd_must_hold_for_50_microseconds(wait_us, result):
    fall_ms = 16.9 + wait_us / 1e3  # VOFFSET passes 1 V at 16.9 ms
    logic = [(0, 1.8), (fall_ms, 1.8), (fall_ms + 1e-4, 0)]
    findings = judge(step_ms=0.001, start_ms=13, vdd=logic, vddi=logic)
    assert (findings["vdd_last"].result, findings["vddi_last"].result) == (result, "pass")


@pytest.mark.parametrize("wait_ms, result", [(1.97, "fail"), (2.0, "not shown"), (2.03, "pass")])
def test_vbias_must_wait_2_milliseconds(wait_ms, result):
    rise_ms = 3.955 + wait_ms - 1 / 3  # VOFFSET passes 9.5 V at 3.955 ms, and VBIAS 6 V a third into its ramp
    findings = judge(voffset=[(3.005, 0), (4.005, 10)], vbias=[(rise_ms, 0), (rise_ms + 1, 18)], end_ms=10)
    assert findings["vbias_delay"].result == result


def test_the_level_that_counts_as_off_can_be_raised():
    resting = {"vbias": [(7, 0), (8, 18), (14, 18), (15, 3)]}
    assert (judge(**resting)["vdd_last"].result, judge(4, **resting)["vdd_last"].result) == ("fail", "pass")


@pytest.mark.parametrize(
    "changes, unshown",
    [
        ({"end_ms": 12}, {"vdd_last", "vddi_last"}),
        ({"end_ms": 14.5}, {"vdd_last", "vddi_last"}),
        ({"start_ms": 12}, {"vdd_first", "vddi_first", "vbias_delay", "vreset_delay"}),
        ({"start_ms": 6}, {"vdd_first", "vddi_first", "vbias_delay", "vreset_delay"}),
        ({"start_ms": 4.5}, {"vdd_first", "vddi_first"}),
        ({"vddi": None}, {"vddi_absolute", "vddi_operating", "vddi_vdd_operating", "vddi_first", "vddi_last"}),
        ({"step_ms": 1, "vdd": [(1, 0), (2, 1.8), (16, 1.8), (17, 0)], "vddi": None}, {"vdd_last"}),
    ],
)
def test_what_a_capture_cannot_show_neither_passes_nor_fails(changes, unshown):
    findings = judge(**changes)
    assert not rules(findings, "fail") and rules(findings, "not shown") >= unshown
    assert findings["vbias_operating"].result == "pass"


def test_every_cycle_of_a_capture_is_judged():
    second = GOOD | {"vbias": EARLY_VBIAS}
    both = {
        rail: corners + [(time_ms + 20, volts) for time_ms, volts in second[rail]] for rail, corners in GOOD.items()
    }
    findings = judge(end_ms=40, seed=3, **both)
    assert rules(findings, "fail") == {"vbias_delay"}
    assert [round(each.time_s, 3) for each in findings["vbias_delay"].violations] == [0.025]


def test_the_command_gives_times_a_plot_and_exit_status_1(run):
    Path("bad.csv").write_text(plain_csv(vbias=EARLY_VBIAS, arstz=[(9, 0), (9.1, 1.8), (13, 1.8), (13.1, 0)]))
    done = run("check", "rails", "bad.csv", "--plot", "bad.svg")
    assert done.status == 1 and "at 5.34 ms: VBIAS rises 1.39 ms after VOFFSET settles" in done.out
    assert "vbias_delay" in Path("bad.svg").read_text()
    (failed,) = (
        rule for rule in json.loads(run("check", "rails", "bad.csv", "--json").out)["rules"] if rule["violations"]
    )
    assert (failed["rule"], failed["violations"][0]["time_s"]) == ("vbias_delay", 0.00534)
    assert run("check", "rails", "bad.csv", "--plot", "absent/bad.png").status == 2


@pytest.fixture
def check(run):
    def invoke(text, *options):
        Path("capture.csv").write_text(text)
        done = run("check", "rails", "capture.csv", "--json", *options)
        report = json.loads(done.out or "{}")
        done.results = {rule["rule"]: rule["result"] for rule in report.get("rules", ())}
        done.notes = " ".join(report.get("notes", ()))
        return done

    return invoke


def falling(wait_us):
    fall_ms = 16.9 + wait_us / 1e3
    logic = [(0, 1.8), (fall_ms, 1.8), (fall_ms + 1e-4, 0)]
    return {"vdd": logic, "vddi": logic, "start_ms": 13}


@given(
    wait_us=st.integers(1, 400),
    step_us=st.sampled_from([2, 5, 13, 40, 110]),
    shift_us=st.integers(-17_000, 90_000),
    form=st.sampled_from([".2e", ".3e", ".4f", ".9f"]),
)
def test_no_rounding_of_the_times_gives_a_wrong_verdict(wait_us, step_us, shift_us, form):
    times_s, volts = sampled(step_ms=step_us / 1e3, end_ms=18, **falling(wait_us) | {"start_ms": 16})
    rounded_s = [float(format(time_s + shift_us / 1e6, form)) for time_s in times_s]
    (result,) = (
        each.result for each in RailCheck(Capture(rounded_s, volts, {}), 1.0).findings() if each.rule == "vdd_last"
    )
    assert result != ("pass" if wait_us < 50 else "fail") or wait_us == 50


def test_rounded_times_show_no_short_wait_unless_the_rate_is_known(check):
    text = plain_csv(time_form=".2e", step_ms=0.004, **falling(30))
    assert check(text).results["vdd_last"] == "not shown" and "too few digits" in check(text).notes
    assert check(text, "--sample-rate", "250kHz").results["vdd_last"] == "fail"
    assert check("Sample Interval,4e-06\n" + text).results["vdd_last"] == "fail"
    assert check(plain_csv(time_form=".2e", step_ms=0.004)).results["vdd_last"] == "pass"
    assert "--sample-rate takes" in check(text, "--sample-rate", "250").err


def test_blank_cells_hide_an_edge_and_do_not_move_it(check):
    rows = [row.split(",") for row in plain_csv(vbias=EARLY_VBIAS).splitlines()]
    for row in rows[500:700]:
        row[4] = ""
    assert check("\n".join(map(",".join, rows))).results["vbias_delay"] == "not shown"


def test_only_what_is_shown_beyond_doubt_exits_with_0(check):
    assert (check(plain_csv()).status, check(plain_csv()).notes) == (0, "")
    for text, statuses in ((plain_csv(end_ms=12), [3, 0, 3]), (plain_csv(start_ms=12), [3, 3, 0])):
        options = ([], ["--rules", "power-up"], ["--rules", "power-down"])
        assert [check(text, *each).status for each in options] == statuses
    assert [check(plain_csv(vddi=None), "--rules", each).status for each in ("vdd_*,vbias_delay", "vddi_last")] == [
        0,
        3,
    ]
    assert check(plain_csv(vbias=EARLY_VBIAS), "--rules", "vdd_last").status == 1
    assert check(plain_csv(), "--time-unit", "ms").status == 3


def scaled(factor):
    return {rail: [(time_ms, volts * factor) for time_ms, volts in corners] for rail, corners in GOOD.items()}


@pytest.mark.parametrize(
    "changes, slip, rule",
    [
        (scaled(0.1), "every rail is at a tenth of its level", "vbias_absolute"),
        (scaled(0.01), "every rail is at a hundredth", "vdd_absolute"),
        (scaled(1000), "put (mV) in its heading", "vddi_vdd_operating"),
        ({"vbias": level("vbias", 1.8)}, "VBIAS reads 1.8 V, which is a tenth", "vbias_voffset_absolute"),
        ({"vreset": level("vreset", -1.4)}, "VRESET reads -1.4 V, which is a tenth", "vdd_last"),
        ({"vreset": level("vreset", 14)}, "wrong sign", "vbias_vreset_absolute"),
        ({"vbias": GOOD["voffset"], "voffset": GOOD["vbias"]}, "the level of VOFFSET. Are channels", "vbias_absolute"),
        ({rail: level(rail, 3.3) for rail in GOOD}, "a logic level", "voffset_absolute"),
    ],
)
def test_an_implausible_level_names_the_slip_and_passes_nothing(check, changes, slip, rule):
    done = check(plain_csv(**changes))
    assert slip in done.notes and done.results[rule] == "not shown"


@pytest.mark.parametrize("seed", [None, 1, 2])
def test_a_rail_that_stays_off_is_no_slip(seed):
    capture = Capture(*sampled(seed=seed, end_ms=6, vbias=[(0, 0.18), (20, 0.18)]), {})
    assert RailCheck(capture, 1.0).slips == []


@pytest.mark.parametrize("high", [1, 1.8])
@pytest.mark.parametrize(
    "rise_ms, fall_ms, results", [(9, 13, ["pass", "pass"]), (1.2, 13, ["fail", "pass"]), (9, 18.5, ["pass", "fail"])]
)
def test_an_input_is_high_only_while_vdd_is_up(check, high, rise_ms, fall_ms, results):
    pin = [(rise_ms + 0.001, 0), (rise_ms + 0.002, high), (fall_ms + 0.001, high), (fall_ms + 0.002, 0)]
    done = check(plain_csv(dmd_den_arstz=pin))
    assert [done.results["input_first"], done.results["input_last"]] == results


def test_what_no_rule_covers_is_listed(check):
    inputs, table_row = json.loads(check(plain_csv()).out)["not_checked"]
    assert "LVCMOS inputs" in inputs and "6 V" in table_row


def test_only_the_plot_needs_the_tools(run, monkeypatch):
    Path("good.csv").write_text(plain_csv())
    for name in [name for name in sys.modules if name.startswith("ecu.tools.bringup.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.delattr("ecu.tools.bringup.rails_plot", raising=False)
    monkeypatch.setitem(sys.modules, "numpy", None)
    assert run("check", "rails", "good.csv").out.endswith("Rules: 21 passed\n")
    assert "[tools]" in run("check", "rails", "good.csv", "--plot", "good.png").err
