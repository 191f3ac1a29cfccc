import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from ecu.config.light import LedsConfig, OpticsConfig
from ecu.config.reference import reference_config
from ecu.model.values import Limit
from ecu.physics.leds import LightSource, light_ratio
from ecu.physics.optical import binding, optical_limits_w, overfill_mw_per_mm2, uv_mw_per_cm2
from ecu.physics.thermal import ThermalPath, absorption

BOARD = reference_config()
DMD, OPTICS = BOARD.dmd, BOARD.optics
LEDS = LedsConfig(
    full_w=4,
    red={"share": 1, "curve": [[100, 0.1], [300, 1.1], [900, 1.7]]},
    blue={"share": 3, "curve": [[20, 0.0], [1020, 5.0]], "max_code": 920},
)


def test_the_worked_examples():
    assert round(ThermalPath(DMD, OPTICS, at_ceramic=False).array_c(64.5, 12.1), 1) == 65.2
    assert round(ThermalPath(DMD, OPTICS, at_ceramic=True).array_c(37.5, 12.1), 1) == 55.6
    assert round(uv_mw_per_cm2(DMD, OPTICS, 12.1), 3) == 4.966
    assert round(overfill_mw_per_mm2(DMD, OPTICS, 12.1) / 10, 2) == 3.08


def test_absorption_in_each_form():
    off, on = 1.004 - 0.005235 * 90, 1.004 - 0.007776 * 90
    assert [absorption(DMD, OPTICS, mirrors_on) for mirrors_on in (0, 0.25, 1)] == approx(
        [off, off - (off - on) / 4, on]
    )
    assert absorption(DMD, OPTICS) == approx(off)
    assert ThermalPath(DMD, OPTICS, at_ceramic=False, mirrors_on=1).absorption == approx(on)
    assert absorption(reference_config("dlpc1438").dmd, OpticsConfig()) == 0.8
    assert absorption(reference_config("dlpc3479").dmd, OpticsConfig()) == approx(0.00266 * 261)


@pytest.mark.parametrize("at_ceramic", [False, True])
def test_the_inverse_puts_the_array_on_its_limit(at_ceramic):
    path = ThermalPath(DMD, OPTICS, at_ceramic=at_ceramic)
    for measured_c in (-40, 60, 103):
        assert path.array_c(measured_c, path.max_incident_w(measured_c, 105)) == approx(105)
    assert path.max_incident_w(105, 105) == 0


def test_each_optical_limit_is_met_exactly():
    limits_w = optical_limits_w(DMD.model_copy(update={"max_incident_w": 30}), OPTICS)
    assert uv_mw_per_cm2(DMD, OPTICS, limits_w[Limit.UV]) == approx(10)
    assert overfill_mw_per_mm2(DMD, OPTICS, limits_w[Limit.OVERFILL]) == approx(80)
    assert limits_w[Limit.RATING] == 30
    assert binding(limits_w) == (Limit.UV, limits_w[Limit.UV])
    assert binding({Limit.THERMAL: 9, Limit.LED: 2}) == (Limit.LED, 2)


def test_a_limit_that_cannot_be_reached_is_left_out():
    assert optical_limits_w(DMD, OPTICS.model_copy(update={"uv_ratio": 0, "aperture_pct": 0})) == {}
    for key in ("uv_ratio", "overfill_pct"):
        assert uv_mw_per_cm2(DMD, OPTICS.model_copy(update={key: None}), 1) is None
    for key in ("aperture_pct", "aperture_lit_pct"):
        assert overfill_mw_per_mm2(DMD, OPTICS.model_copy(update={key: None}), 1) is None
    assert optical_limits_w(reference_config("dlpc3479").dmd, OPTICS) == {Limit.RATING: 8}


def test_codes_follow_each_colours_own_curve():
    source = LightSource(LEDS)
    assert (source.min_w, source.max_w, source.full_w) == approx((0.4, 6, 4))
    assert [source.codes(watts) for watts in (0, 2, 4.4, 5.6, 99)] == [
        (100, 0, 20),
        (180, 0, 320),
        (300, 0, 680),
        (600, 0, 860),
        (900, 0, 920),
    ]
    assert source.incident_w((600, 0, 860)) == approx(5.6)
    assert source.incident_w((0, 0, 0)) == 0
    assert source.incident_w((1000, 0, 20)) == approx(1.8)


def test_the_controllers_range_narrows_the_light():
    source = LightSource(LEDS, lowest=(200, 7, 0), highest=(400, 1023, 1023))
    assert (source.min_w, source.max_w) == approx((2.4, 4.8))
    assert source.codes(0) == (200, 7, 20)


def test_a_gain_never_lifts_a_limit():
    strong, weak = LightSource(LEDS, gains=(1.25, 1, 1)), LightSource(LEDS, gains=(0.8, 1, 1))
    assert (strong.full_w, strong.codes(4)) == (4, (240, 0, 620))
    assert (weak.full_w, weak.codes(4.25)) == (4.25, (450, 0, 620))


def test_a_weight_counts_the_same_codes_as_more_light():
    heavy = LightSource(LEDS, weight=3)
    assert (heavy.full_w, heavy.codes(6)) == (4, LightSource(LEDS).codes(2))


@given(st.floats(0.5, 13))
def test_rounding_never_adds_light_and_keeps_the_white_point(incident_w):
    source = LightSource(BOARD.leds)
    red, green, blue = codes = source.codes(incident_w)
    assert incident_w - 0.03 < source.incident_w(codes) <= incident_w + 1e-6
    alone_w = [source.incident_w(codes) for codes in ((red, 0, 0), (0, green, 0), (0, 0, blue))]
    assert alone_w == approx([share * incident_w for share in (0.3, 0.45, 0.25)], abs=0.011)


def test_the_lowest_brightness_keeps_its_colour():
    source = LightSource(BOARD.leds)
    assert source.min_w < 0.01 * source.full_w
    for step in range(200):
        asked_w = source.min_w * 1.015**step
        codes = source.codes(asked_w)
        colours_w = [source.incident_w(tuple(c if i == n else 0 for i, c in enumerate(codes))) for n in range(3)]
        assert 0.8 * asked_w < sum(colours_w) <= asked_w + 1e-6
        assert [watts / sum(colours_w) for watts in colours_w] == approx([0.30, 0.45, 0.25], abs=0.035)


def test_light_falls_exponentially_between_temperatures_and_is_not_counted_low_beyond_them():
    led = BOARD.leds.red.model_copy(update={"by_temperature": ((-40, 4.0), (20, 1.0), (80, 0.64))})
    assert [light_ratio(led, c) for c in (-55, -10, 50, 120, None)] == approx([4 * 2**0.5, 2, 0.8, 0.64, 4])
    assert light_ratio(BOARD.leds.red, 50) == 1


def test_other_optics_may_raise_the_absorption_of_a_black_picture_and_never_lower_it():
    dmd = reference_config(dmd={"absorption": 0.6}).dmd
    assert [absorption(dmd, OPTICS, mirrors_on) for mirrors_on in (0, 1)] == approx([0.6, 0.30416])
    with pytest.raises(ValueError, match=r"less safe than the 0\.532"):
        reference_config(dmd={"absorption": 0.5})
