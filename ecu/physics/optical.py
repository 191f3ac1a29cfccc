"""Limits on light that do not depend on temperature: DLP3944-Q1 data sheet 5.4, 6.7 and 6.8."""

from operator import itemgetter

from ecu.config import Config
from ecu.config.light import DmdConfig, OpticsConfig
from ecu.model.values import Limit

_MW_PER_W, _MM2_PER_CM2 = 1000, 100


def uv_mw_per_cm2(dmd: DmdConfig, optics: OpticsConfig, incident_w: float) -> float | None:
    if dmd.area_cm2 is None or optics.uv_ratio is None or optics.overfill_pct is None:
        return None
    lit_area_cm2 = dmd.area_cm2 / (1 - optics.overfill_pct / 100)
    return optics.uv_ratio * incident_w * _MW_PER_W / lit_area_cm2


def overfill_mw_per_mm2(dmd: DmdConfig, optics: OpticsConfig, incident_w: float) -> float | None:
    """The data sheet's formula omits the lit part of the area, but its worked example divides by it, as we do."""
    if dmd.critical_area_cm2 is None or optics.aperture_pct is None or optics.aperture_lit_pct is None:
        return None
    lit_area_mm2 = dmd.critical_area_cm2 * _MM2_PER_CM2 * optics.aperture_lit_pct / 100
    return incident_w * _MW_PER_W * optics.aperture_pct / 100 / lit_area_mm2


def optical_limits_w(dmd: DmdConfig, optics: OpticsConfig) -> dict[Limit, float]:
    """The most incident power that each limit allows. One that cannot be reached is left out."""
    limits_w = {} if dmd.max_incident_w is None else {Limit.RATING: dmd.max_incident_w}
    for limit, rated, per_w in (
        (Limit.UV, dmd.max_uv_mw_per_cm2, uv_mw_per_cm2(dmd, optics, 1.0)),
        (Limit.OVERFILL, dmd.max_overfill_mw_per_mm2, overfill_mw_per_mm2(dmd, optics, 1.0)),
    ):
        if rated and per_w:
            limits_w[limit] = rated / per_w
    return limits_w


def led_margin(config: Config) -> float:
    """The most that the true light can be over what is counted: the LEDs' tolerance, and cold that is not followed."""
    leds = config.leds
    cold = max([leds.cold_gain, *(ratio for led in leds.colours if led for _, ratio in led.by_temperature)])
    return (1 + leds.tolerance_pct / 100) * (1.0 if config.led_sensor and leds.follow_temperature else cold)


def allowed_w(config: Config) -> dict[Limit, float]:
    """The same limits on the light as it is counted. Nothing measures the true light, so they get the margin."""
    return {limit: watts / led_margin(config) for limit, watts in optical_limits_w(config.dmd, config.optics).items()}


def binding(limits_w: dict[Limit, float]) -> tuple[Limit, float]:
    return min(limits_w.items(), key=itemgetter(1))
