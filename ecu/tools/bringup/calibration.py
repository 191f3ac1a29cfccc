"""Turns power-meter readings into the config's [leds] tables."""

import math
import textwrap
from collections.abc import Sequence

from ecu.config import Config
from ecu.config.light import LedsConfig
from ecu.model.errors import InputError
from ecu.physics.leds import LightSource
from ecu.physics.optical import allowed_w, binding
from ecu.tools.bringup.console import Doubt
from ecu.tools.bringup.led_temperature import ratio, reference_sweep, sweeps
from ecu.tools.bringup.readings import COLOURS, Reading
from ecu.validation.board import marked_examples
from ecu.validation.leds import implausible_levels

_UNMEASURED = {"max_c", "tolerance_pct", "cold_gain", "looks"}  # keys of [leds] that must outlive a new calibration
_METER_NOISE = 0.01  # of a colour's highest reading


def fit_curve(colour: str, readings: Sequence[Reading], notes: list[str]) -> list[tuple[int, float]]:
    """A rising curve that lies under none of the readings it spans."""
    noise_w = _METER_NOISE * max(reading.watts for reading in readings)
    by_code: dict[int, Reading] = {}
    repeated = ""
    for reading in sorted(readings):
        if reading.watts < -abs(noise_w):
            raise InputError(f"{reading.place}: {colour} reads {reading.watts:g} W; zero the meter and measure again")
        if (other := by_code.get(reading.code)) and reading.watts > 1.1 * other.watts + noise_w:
            raise InputError(
                f"{reading.place}: {colour} at code {reading.code} is over 10 % from that at {other.place}"
                + "; if their temperatures differ, add a column temperature or give --temperature"
                * (other.led_c is None)
            )
        if other and other.led_c is None:
            repeated = repeated or f"{other.place} and {reading.place}"
        by_code[reading.code] = reading._replace(watts=float(f"{max(reading.watts, 0):.5g}") + 0.0)
    if repeated:
        notes.append(
            f"{colour} has several readings of one code, as at {repeated}, and the highest counts. "
            "If their temperatures differ, add a column temperature or give --temperature"
        )
    peak = max(by_code.values(), key=lambda reading: reading.watts)
    for reading in by_code.values():
        if reading.code > peak.code and reading.watts < peak.watts / 2:
            raise InputError(
                f"{reading.place}: {colour} gives {reading.watts:g} W, under half of the {peak.watts:g} W at "
                f"{peak.place}; look for a slip of unit or decimal mark"
            )
    kept: list[Reading] = []
    for reading in by_code.values():
        if reading.code > peak.code:
            notes.append(f"{colour} is brightest at code {peak.code} ({peak.place}); higher codes are left out")
            break
        if not kept or reading.watts > kept[-1].watts:
            kept.append(reading)
        elif kept[-1].watts <= noise_w:
            kept = [reading._replace(watts=kept[-1].watts)]  # still dark: the LED starts later
        elif reading.watts < kept[-1].watts - noise_w:
            raise InputError(
                f"{reading.place}: {colour} gives {reading.watts:g} W at code {reading.code}, "
                f"less than {kept[-1].watts:g} W at code {kept[-1].code}; measure these again"
            )
    if len(kept) < 2:
        raise InputError(f"{peak.place}: {colour} needs two or more readings that rise with the code")
    return [(reading.code, reading.watts) for reading in kept]


def fit_leds(
    readings: list[Reading],
    shares: Sequence[float] | None,
    full_w: float | None,
    config: Config | None,
    notes: list[str],
) -> LedsConfig:
    colours = [colour for colour in COLOURS if any(reading.colour == colour for reading in readings)]
    if unmeasured := [colour for colour in COLOURS if colour not in colours]:
        notes.append(f"no readings for {' or '.join(unmeasured)}; a colour without a curve stays off")
    measured = sweeps(readings, notes)
    reference = reference_sweep(measured, colours)
    curves = {colour: fit_curve(colour, reference.of(colour), notes) for colour in colours}
    note = Doubt if config and config.board.kind == "linux" else str
    notes += (
        note(f"{colour} has only {len(curve)} points; measure five or more, as an LED is brighter between few points")
        for colour, curve in curves.items()
        if len(curve) < 5
    )
    ratios = {
        colour: tuple(
            (each.led_c, 1.0 if each is reference else ratio(colour, curve, each, notes)) for each in measured
        )
        for colour, curve in curves.items()
        if len(measured) > 1
    }
    if ratios:
        listed = ", ".join(f"{each.led_c:g}" for each in measured)
        notes.append(f"the readings are at {listed} °C, and those at {reference.led_c:g} °C give the curves")
        if config and not config.led_sensor:
            notes.append(note("by_temperature is followed only once the config has [led_sensor]"))
    if shares is None:
        shares = [curve[-1][1] for curve in curves.values()]
        if len(curves) > 1:
            notes.append("the shares put every colour at its highest reading together; set a white point with --shares")
    elif len(shares) != len(curves):
        raise InputError(f"--shares needs one number for each of {', '.join(curves)}")
    tables = {
        colour: {"share": share, "curve": curve, "max_code": curve[-1][0], "by_temperature": ratios.get(colour, ())}
        for (colour, curve), share in zip(curves.items(), shares, strict=True)
    }
    kept = config.leds.model_dump(include=_UNMEASURED, exclude_unset=True) if config else {}
    leds = LedsConfig.model_validate({"full_w": 1, "calibrated_c": reference.led_c, **kept, **tables})
    leds = leds.model_copy(update={"full_w": _full_w(leds, full_w, config, notes)})
    notes += map(Doubt, implausible_levels(leds))
    return leds


def _full_w(leds: LedsConfig, asked_w: float | None, config: Config | None, notes: list[str]) -> float:
    light = LightSource(leds)
    most_w, reason = light.max_w, "the highest readings at these shares"
    limits_w = allowed_w(config.model_copy(update={"leds": leds})) if config else {}
    if limits_w and binding(limits_w)[1] < most_w:
        limit, most_w = binding(limits_w)
        reason = f"the {limit.label} limit"
    fitted = [led for led in leds.colours if led]
    shares = sum(led.share for led in fitted)
    weakest_w, weakest_c = min(
        ((led.curve[-1][1] * gain * shares / led.share, led_c) for led in fitted for led_c, gain in led.by_temperature),
        default=(math.inf, 0),
    )
    full_w = _rounded_down(min(most_w, weakest_w)) if asked_w is None else asked_w
    if not light.min_w < full_w <= most_w * (1 + 1e-9):
        raise InputError(
            f"full_w = {full_w:g} is outside {light.min_w:.4g} W (the lowest readings) to {most_w:.4g} W ({reason})"
        )
    if full_w > weakest_w * (1 + 1e-9):
        notes.append(f"at {weakest_c:g} °C the LEDs give only {weakest_w:.4g} W at this white point")
    elif asked_w is None and weakest_w < most_w * (1 - 1e-9):
        notes.append(
            f"full_w is what the LEDs still give at {weakest_c:g} °C, so that it holds at every temperature; "
            f"--full-w takes up to {_rounded_down(most_w):g} W"
        )
    elif asked_w is None:
        notes.append(f"full_w is set by {reason}")
    return full_w


def _rounded_down(watts: float) -> float:
    step_w = 10.0 ** (math.floor(math.log10(watts)) - 3)
    return float(f"{math.floor(watts / step_w + 1e-9) * step_w:.4g}")


def to_toml(leds: LedsConfig, config_texts: Sequence[str]) -> str:
    """A value that is carried over from the config keeps its mark of an example."""
    marked = _UNMEASURED & {key.rpartition(".")[2] for text in config_texts for key in marked_examples(text)}
    keys = leds.model_dump(mode="json", exclude=set(COLOURS), exclude_unset=True, exclude_none=True)
    lines = ["[leds]", *(f"{key} = {value}" + "  # EXAMPLE" * (key in marked) for key, value in keys.items())]
    for colour, led in zip(COLOURS, leds.colours, strict=True):
        if led:
            lines += ["", f"[leds.{colour}]", f"share = {led.share}", f"max_code = {led.max_code}"]
            lines += _pairs("curve", "code, incident watts", led.curve)
            lines += _pairs("by_temperature", "thermistor in Celsius, light over that of the curve", led.by_temperature)
    return "\n".join(lines) + "\n"


def _pairs(key: str, comment: str, pairs: Sequence[tuple[float, float]]) -> list[str]:
    rows = textwrap.wrap(" ".join(f"[{x},_{y}]," for x, y in pairs), 100, break_on_hyphens=False)
    return [f"{key} = [  # {comment}", *(f"    {row.replace('_', ' ')}" for row in rows), "]"] if pairs else []
