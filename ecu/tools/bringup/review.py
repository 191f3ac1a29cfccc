"""What `check config` adds to loading a config: the files that it names, and the limits that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ecu.config.schema import Location
from ecu.config.text import read_text
from ecu.model.errors import InputError
from ecu.model.values import Limit
from ecu.physics.leds import LightSource
from ecu.physics.optical import allowed_w, binding, optical_limits_w
from ecu.physics.thermal import ThermalPath
from ecu.sim.rehearsal import leftovers
from ecu.tools.bringup import can_review
from ecu.tools.bringup.fleet_review import Origin, origins
from ecu.tools.bringup.template import marked_examples, unfilled
from ecu.tools.bringup.thermal_review import Forecast, forecast, thermal_warnings
from ecu.validation import Validated, validate

SETTINGS = {  # behind each limit
    Limit.UV: "optics.uv_ratio and dmd.max_uv_mw_per_cm2",
    Limit.OVERFILL: "optics.aperture_pct and dmd.max_overfill_mw_per_mm2",
    Limit.RATING: "dmd.max_incident_w",
    Limit.LED: "the curves, shares and max_code under [leds]",
}
_ROOM_C = 25


@dataclass(frozen=True, slots=True)
class Review:
    unit: str
    controller: str
    simulated: bool
    full_w: float
    min_w: float
    limits_w: dict[str, float]
    limited_by: str
    target_c: float
    full_up_to_sensor_c: float  # the reading at which full brightness puts the array at its target
    thermal: Forecast
    can_signals: list[dict[str, str]]
    origins: list[Origin]
    choices: list[str]
    warnings: list[str]


def review(path: Path) -> Review:
    """Raises InputError with every mistake that it can find. Opens no device and no socket."""
    text = read_text(path)
    loaded, choices, doubts = _load(path, text)
    config = loaded.config
    light, optical_w = LightSource(config.leds), optical_limits_w(config.dmd, config.optics)
    mistakes = loaded.placed(list(_unsafe(light, optical_w)))
    if mistakes:
        raise InputError("\n".join(mistakes))

    limits_w = optical_w | {Limit.LED: light.max_w}
    thermal = ThermalPath(config.dmd, config.optics, at_ceramic=False)
    sensor_c = config.target_c - thermal.array_c(0, min(light.full_w, light.max_w))
    warnings = list(leftovers(config))
    if config.board.kind == "linux" and (examples := marked_examples(text)):
        warnings.append("still marked EXAMPLE: " + ", ".join(f"{key} (line {line})" for line, key in examples))
    if light.max_w < 0.999 * light.full_w:
        warnings.append(f"the LEDs reach only {light.max_w:.4g} W of leds.full_w = {light.full_w:g}")
    if sensor_c < _ROOM_C:
        warnings.append(f"full brightness needs the sensor at {sensor_c:.1f} °C or colder, so expect derating")
    warnings += [*thermal_warnings(config), *doubts]
    return Review(
        unit=config.unit,
        controller=config.chipset.controller,
        simulated=config.board.kind == "simulated",
        full_w=light.full_w,
        min_w=light.min_w,
        limits_w={limit.label: watts for limit, watts in sorted(limits_w.items(), key=lambda item: item[1])},
        limited_by=binding(limits_w)[0].label,
        target_c=config.target_c,
        full_up_to_sensor_c=sensor_c,
        thermal=forecast(config, min(light.full_w, light.max_w, *allowed_w(config).values())),
        can_signals=can_review.signals(config),
        origins=origins(loaded),
        choices=choices,
        warnings=warnings,
    )


def _load(path: Path, text: str) -> Validated:
    """The model stops at the first missing limits, so name all that `init` left open."""
    try:
        return validate(path)
    except InputError as error:
        blanks = unfilled(text)
        lines = [f"{path}:{line}: dmd.{key}: fill in from the DMD's data sheet: {what}" for line, key, what in blanks]
        lines += [line for line in str(error).split("\n") if not any(f"{key}: is req" in line for _, key, _ in blanks)]
        raise InputError("\n".join(lines)) from None


def _unsafe(light: LightSource, optical_w: dict[Limit, float]) -> Iterator[tuple[Location, str]]:
    for limit, most_w in optical_w.items():
        if light.full_w > most_w * (1 + 1e-9):
            cause = f"{light.full_w:g} W breaks the {limit.label} limit of {most_w:.4g} W, which follows from"
            yield ("leds", "full_w"), f"{cause} {SETTINGS[limit]}"
    if light.min_w > (most_w := min(light.full_w, light.max_w)):
        yield (
            ("leds",),
            f"the curves start at {light.min_w:.4g} W, above the {most_w:.4g} W allowed; measure lower codes",
        )
