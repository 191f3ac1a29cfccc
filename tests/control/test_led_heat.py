"""LEDs that fade with heat, in a closed loop with the plant."""

import math

import pytest
from pytest import approx

from ecu.config.reference import example_leds, reference_config
from ecu.model.faults import Fault
from ecu.model.values import ChipStatus, Limit, State
from tests.control.loop import Loop

FADE_K = (95, 295, 1600)
SENSOR = {"route": "hwmon", "input": "temp"}


def calibrated(**more):
    leds = example_leds(12.1)
    for colour, fade_k in zip(("red", "green", "blue"), FADE_K, strict=True):
        leds[colour]["by_temperature"] = [[c, round(math.exp((25 - c) / fade_k), 3)] for c in (-40, 25, 85)]
    return {"leds": leds | {"max_c": 150} | more, "led_sensor": SENSOR, "sensor": {"route": "tmp411"}}


@pytest.mark.parametrize("led_c", [-40, -20, -5, 10, 25, 40, 55, 70, 85])
@pytest.mark.parametrize("brightness_pct", [10, 40])
def test_power_and_white_point_hold_with_three_temperatures(led_c, brightness_pct):
    unit = Loop(config=calibrated(), start_c=max(led_c, -39), led_fade_k=FADE_K).ask(brightness_pct=brightness_pct)
    unit.plant.led_c = led_c
    colours_w = unit.run(5).plant.colours_w
    assert sum(colours_w) == approx(0.121 * brightness_pct, rel=0.03)
    assert [watts / sum(colours_w) for watts in colours_w] == approx([0.30, 0.45, 0.25], rel=0.03)


def test_without_the_calibration_cold_leds_are_far_off():
    unit = Loop(start_c=-39, led_fade_k=FADE_K).ask(brightness_pct=40).run(5)
    assert unit.plant.incident_w > 1.35 * unit.now.incident_w


def test_a_hot_red_led_at_its_highest_code_holds_the_white_point_with_less_light():
    unit = Loop(config=calibrated(), start_c=25, led_fade_k=FADE_K, led_k_per_w=5).run(200)
    assert (unit.now.limited_by, unit.now.led_temp_c) == (Limit.LED, approx(unit.plant.led_c, abs=0.5))
    assert unit.plant.incident_w == approx(unit.now.incident_w, rel=0.01)
    assert unit.plant.colours_w[0] / unit.plant.incident_w == approx(0.3, rel=0.01)


def test_the_light_derates_for_the_leds_own_limit():
    unit = Loop(config={"leds": {"max_c": 80}, "led_sensor": SENSOR}, start_c=50, led_k_per_w=3).run(300)
    assert (unit.now.state, unit.now.limited_by, unit.now.faults) == (State.DERATED, Limit.LED, set())
    assert max(unit.lights_w[-500:]) - min(unit.lights_w[-500:]) < 0.1
    unit.plant.ramp_ambient(74, 100)
    assert (unit.run(300).now.faults, 75 < unit.plant.led_c < 80) == ({Fault.LED_HOT}, True)
    unit.plant.ramp_ambient(40, 100)
    assert unit.run(200).now.faults == set()


@pytest.mark.parametrize("broken_c", [None, -60, 200])
def test_a_broken_thermistor_halves_the_light_and_counts_the_leds_as_cold(broken_c):
    unit = Loop(config=calibrated(), start_c=-39, led_fade_k=FADE_K).run(5)
    assert unit.run(2, led_c=broken_c).now.faults == set()
    now = unit.run(3, led_c=broken_c).now
    assert (now.faults, now.led_temp_c, now.limited_by) == ({Fault.LED_THERMISTOR}, None, Limit.LED)
    assert unit.plant.incident_w == approx(6.05, rel=0.02)
    assert (unit.run(3).now.faults, unit.now.state) == (set(), State.LIT)


def test_the_codes_stand_still_while_the_controller_times_the_light():
    unit = Loop(config=calibrated(), led_fade_k=FADE_K, led_k_per_w=5).ask(brightness_pct=40).run(3)
    gated = ChipStatus(continuous_light=False)
    assert unit.tick(chip=gated).led_codes == unit.run(20, chip=gated).now.led_codes != unit.run(1).now.led_codes


@pytest.mark.parametrize("followed", [False, True])
def test_strong_cold_leds_stay_under_the_uv_limit(followed):
    config = (calibrated() if followed else {"leds": {"cold_gain": 1.42}}) | {"optics": {"uv_ratio": 0.0005}}
    unit = Loop(config=config, start_c=-39, light_gain=1.1, led_fade_k=FADE_K).run(5)
    uv_mw_per_cm2 = 0.0005 * 1000 * unit.plant.incident_w * (1 - 0.163) / (0.87072 * 0.49184)
    assert (unit.now.limited_by, uv_mw_per_cm2) == (Limit.UV, approx(9.9, abs=0.1))


@pytest.mark.parametrize(
    ("leds", "cause"),
    [
        ({"max_c": 80}, "led_sensor"),
        ({"red": example_leds(12.1)["red"] | {"by_temperature": [[25, 1], [85, 0.6]]}}, "every colour"),
        ({"red": example_leds(12.1)["red"] | {"by_temperature": [[85, 0.6], [25, 1]]}}, "cold to hot"),
    ],
)
def test_an_incomplete_config_is_refused(leds, cause):
    with pytest.raises(ValueError, match=cause):
        reference_config(leds=leds)
