"""The die's speed, as the governor finds it without `thermal.die_s`."""

import pytest

from ecu.model.values import ChipStatus
from tests.control.loop import Loop

QUICKEST_S = 0.25


def die_s(unit):
    return unit.supervisor._thermal._governor.die_s


@pytest.mark.parametrize("step_k", [0.0625, 1])
@pytest.mark.parametrize(("die_j_per_k", "least_s", "most_s"), [(0.1, 0.25, 0.33), (0.3, 0.54, 0.9), (1, 1.5, 1.5)])
def test_a_die_is_timed_when_the_light_comes_on(die_j_per_k, least_s, most_s, step_k):
    unit = Loop(start_c=70, die_j_per_k=die_j_per_k, sensor_step_k=step_k)
    assert die_s(unit) == QUICKEST_S
    assert least_s <= die_s(unit.run(5)) <= most_s


def test_a_white_picture_does_not_pass_the_quickest_die_off_as_a_heavy_one():
    unit = Loop(start_c=70, die_j_per_k=0.1, light_gain=0.9)
    unit.plant.show(1)
    assert die_s(unit.run(5)) <= 0.7


def test_the_quickest_timing_stands():
    unit = Loop(start_c=70, die_j_per_k=0.3)
    unit.plant.show(1)
    white_s = die_s(unit.run(5))
    unit.ask(brightness_pct=0).run(60).plant.show(0)
    black_s = die_s(unit.ask(brightness_pct=100).run(5))
    unit.ask(brightness_pct=0).run(60).plant.show(1)
    assert die_s(unit.ask(brightness_pct=100).run(5)) == black_s < white_s


@pytest.mark.parametrize("frozen_s", [1.5, 3, 10])
def test_a_reading_that_is_frozen_as_the_light_comes_on_does_not_make_the_die_slow(frozen_s):
    unit = Loop(start_c=70, die_j_per_k=0.1).ask(brightness_pct=0).run(5)
    unit.plant.fault = "diode-stuck"
    unit.ask(brightness_pct=100).run(frozen_s).plant.fault = "none"
    assert die_s(unit.run(10)) <= 0.33


def test_dim_gated_or_clamped_light_proves_nothing():
    assert die_s(Loop(start_c=70).ask(brightness_pct=20).run(60)) == QUICKEST_S
    assert die_s(Loop(start_c=70).run(10, chip=ChipStatus(continuous_light=False))) == QUICKEST_S
    assert die_s(Loop(start_c=-5).run(10)) == QUICKEST_S


def test_the_config_outranks_the_timing():
    assert die_s(Loop(config={"thermal": {"die_s": 0.3}}, start_c=70).run(5)) == 0.3


def test_light_that_blinks_during_the_timing_does_not_make_the_die_slow():
    unit = Loop(start_c=70, die_j_per_k=0.3, sensor_step_k=0.0625).ask(brightness_pct=0).run(5)
    unit.ask(brightness_pct=100).run(0.8).ask(brightness_pct=0).run(1.5)
    assert die_s(unit.ask(brightness_pct=100).run(5)) == 0.7
