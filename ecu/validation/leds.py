"""The rules for the LEDs and the optical limits. Every limit rests on the curves, so a slip of unit lifts them all."""

from collections.abc import Iterator

from ecu.config import Config
from ecu.config.light import LedsConfig
from ecu.config.load import Loaded
from ecu.model.values import Limit
from ecu.physics.leds import LightSource
from ecu.physics.optical import allowed_w, led_margin, optical_limits_w
from ecu.validation.findings import Finding, choice, error, warning

SETTINGS = {  # behind each limit
    Limit.UV: "optics.uv_ratio and dmd.max_uv_mw_per_cm2",
    Limit.OVERFILL: "optics.aperture_pct and dmd.max_overfill_mw_per_mm2",
    Limit.RATING: "dmd.max_incident_w",
    Limit.LED: "the curves, shares and max_code under [leds]",
}
# A slip between watts and milliwatts takes any projector of 0.1 to 50 W outside these.
_LEAST_W, _MOST_W = 0.05, 100.0
_LEAST_PART = 0.01  # of the brightest colour


def findings(loaded: Loaded) -> Iterator[Finding]:
    config = loaded.config
    leds, light = config.leds, LightSource(config.leds)
    yield from (error("leds", text) for text in implausible_levels(leds))
    yield from _of_the_ratings(config)
    if light.min_w > (most_w := min(light.full_w, light.max_w)):
        yield error(
            "leds", f"the curves start at {light.min_w:.4g} W, above the {most_w:.4g} W allowed; measure lower codes"
        )
    if light.max_w < 0.999 * light.full_w:
        yield warning("leds.full_w", f"the LEDs reach only {light.max_w:.4g} W of these {light.full_w:g} W")
    if leds.tolerance_pct < LedsConfig.model_fields["tolerance_pct"].default:
        yield choice("leds.tolerance_pct", "LEDs that are stronger than this can pass the DMD's optical ratings")
    if leds.cold_gain < LedsConfig.model_fields["cold_gain"].default and not leds.follow_temperature:
        yield choice("leds.cold_gain", "cold LEDs that are stronger than this can pass the DMD's optical ratings")
    for key, limit in (("uv_ratio", Limit.UV), ("aperture_pct", Limit.OVERFILL)):
        if getattr(config.optics, key) == 0:
            yield choice(f"optics.{key}", f"there is no {limit.label} limit")


def _of_the_ratings(config: Config) -> Iterator[Finding]:
    full_w, rated_w = config.leds.full_w, optical_limits_w(config.dmd, config.optics)
    for limit, most_w in allowed_w(config).items():
        if full_w > rated_w[limit] * (1 + 1e-9):
            yield error(
                "leds.full_w",
                f"{full_w:g} W breaks the {limit.label} limit of {rated_w[limit]:.4g} W, which follows from "
                f"{SETTINGS[limit]}. With the LEDs' margin, {most_w:.4g} W is allowed",
            )
        elif full_w > most_w:
            ageing = ". The DMD ages sooner when it is at this limit and hot at once" if limit is Limit.UV else ""
            yield warning(
                "leds.full_w",
                f"the {limit.label} limit holds the light to {most_w:.4g} W, because the LEDs may be "
                f"{led_margin(config):.2f} times as strong as their curves; see leds.tolerance_pct and leds.cold_gain"
                + ageing,
            )


def implausible_levels(leds: LedsConfig) -> Iterator[str]:
    named = zip(("red", "green", "blue"), leds.colours, strict=True)
    highest_w = {colour: led.curve[-1][1] for colour, led in named if led}
    total_w, brightest = sum(highest_w.values()), max(highest_w, key=lambda colour: highest_w[colour])
    if total_w < _LEAST_W:
        yield (
            f"the LED curves are implausibly low: full drive gives only {total_w * 1e3:.3g} mW. Were watts read as "
            "milliwatts, or is an attenuator not allowed for? If the true light is higher, no limit protects the DMD"
        )
    elif total_w > _MOST_W:
        yield f"the LED curves are implausibly high: full drive gives {total_w:.4g} W. Were milliwatts read as watts?"
    elif leds.full_w < _LEAST_PART * total_w:
        yield (
            f"leds.full_w = {leds.full_w:g} is implausibly low beside curves that reach {total_w:.4g} W. "
            "Both are in watts"
        )
    for colour, watts in highest_w.items():
        if watts < _LEAST_PART * highest_w[brightest]:
            yield (
                f"the {colour} curve is implausibly low: it ends at {watts:.3g} W and {brightest} at "
                f"{highest_w[brightest]:.3g} W. Is one of them in milliwatts?"
            )
