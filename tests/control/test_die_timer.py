"""The die's speed, as the governor finds it without `thermal.die_s`."""

import pytest

from ecu.model.values import ChipStatus
from tests.control.loop import Loop

QUICKEST_S = 0.25


def governor(unit):
    return unit.supervisor._thermal._governor


def timed_s(unit):
    return governor(unit)._timer.timed_s


@pytest.mark.parametrize("step_k", [0.0625, 1])
@pytest.mark.parametrize(("die_j_per_k", "least_s", "most_s"), [(0.1, 0.25, 0.5), (0.3, 0.65, 1.05), (1, 2, 2.5)])
def test_a_die_is_timed_when_the_light_comes_on(die_j_per_k, least_s, most_s, step_k):
    unit = Loop(start_c=70, die_j_per_k=die_j_per_k, sensor_step_k=step_k)
    assert timed_s(unit) == QUICKEST_S
    assert least_s <= timed_s(unit.run(6)) <= most_s


def test_a_white_picture_does_not_pass_the_quickest_die_off_as_a_heavy_one():
    unit = Loop(start_c=70, die_j_per_k=0.1, light_gain=0.9)
    unit.plant.show(1)
    assert timed_s(unit.run(6)) <= 0.55


def test_the_quickest_timing_stands():
    unit, times_s = Loop(start_c=70, sensor_step_k=0.0625), []
    for die_j_per_k in (0.6, 0.3, 0.6):
        unit.plant.spec = unit.plant.spec.model_copy(update={"die_j_per_k": die_j_per_k})
        times_s.append(timed_s(unit.ask(brightness_pct=100).run(6)))
        unit.ask(brightness_pct=0).run(60)
    assert times_s[0] > times_s[1] == times_s[2] > QUICKEST_S


@pytest.mark.parametrize("frozen_s", [1.5, 3, 10])
def test_a_reading_that_is_frozen_as_the_light_comes_on_does_not_make_the_die_slow(frozen_s):
    unit = Loop(start_c=70, die_j_per_k=0.1).ask(brightness_pct=0).run(5)
    unit.plant.fault = "diode-stuck"
    unit.ask(brightness_pct=100).run(frozen_s).plant.fault = "none"
    assert timed_s(unit.run(10)) == QUICKEST_S


def test_dim_gated_or_clamped_light_proves_nothing():
    assert timed_s(Loop(start_c=70).ask(brightness_pct=20).run(60)) == QUICKEST_S
    assert timed_s(Loop(start_c=70).run(10, chip=ChipStatus(continuous_light=False))) == QUICKEST_S
    assert timed_s(Loop(start_c=-5).run(10)) == QUICKEST_S


def test_the_config_outranks_the_timing():
    assert governor(Loop(config={"thermal": {"die_s": 0.3}}, start_c=70).run(6)).die_s == 0.3


def test_the_timing_is_trusted_less_under_more_light():
    unit = Loop(start_c=50).run(6)
    assert governor(unit).die_s == pytest.approx(timed_s(unit) * 4 / 7.6, rel=0.02)
    assert governor(unit.ask(brightness_pct=40).run(30)).die_s == timed_s(unit)


def test_light_that_blinks_during_the_timing_does_not_make_the_die_slow():
    unit = Loop(start_c=70, die_j_per_k=0.3, sensor_step_k=0.0625).ask(brightness_pct=0).run(5)
    unit.ask(brightness_pct=100).run(0.8).ask(brightness_pct=0).run(1.5)
    assert timed_s(unit.ask(brightness_pct=100).run(6)) == QUICKEST_S
