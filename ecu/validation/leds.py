"""LED curves that are valid but cannot be true. Every optical limit rests on them, so a slip of unit lifts them all."""

from collections.abc import Iterator

from ecu.config import Config
from ecu.config.light import LedsConfig
from ecu.config.load import Loaded
from ecu.validation.findings import Finding, warning

# A slip between watts and milliwatts takes any projector of 0.1 to 50 W outside these.
_LEAST_W, _MOST_W = 0.05, 100.0
_LEAST_PART = 0.01  # of the brightest colour


def led_warnings(config: Config) -> Iterator[str]:
    """For `check config`."""
    return implausible_levels(config.leds)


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


def findings(loaded: Loaded) -> Iterator[Finding]:
    config = loaded.config
    yield from (warning("leds", text) for text in led_warnings(config))
