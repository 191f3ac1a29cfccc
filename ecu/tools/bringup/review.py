"""What `check config` shows of a valid config: the limits that follow from it, and where its values come from."""

from dataclasses import dataclass
from pathlib import Path

from ecu.model.values import Limit
from ecu.physics.leds import LightSource
from ecu.physics.optical import allowed_w, binding
from ecu.physics.thermal import ThermalPath
from ecu.tools.bringup import can_review
from ecu.tools.bringup.fleet_review import Origin, origins
from ecu.tools.bringup.thermal_review import Forecast, forecast
from ecu.validation import validate


@dataclass(frozen=True, slots=True)
class Review:
    unit: str
    controller: str
    simulated: bool
    full_w: float
    min_w: float
    limits_w: dict[str, float]  # as they are enforced
    limited_by: str
    target_c: float
    full_up_to_sensor_c: float  # the reading at which the most light puts the array at its target
    thermal: Forecast
    can_signals: list[dict[str, str]]
    origins: list[Origin]
    choices: list[str]
    warnings: list[str]


def review(path: Path) -> Review:
    """Raises InputError with every mistake that it can find. Opens no device and no socket."""
    loaded, choices, warnings = validate(path)
    config = loaded.config
    light = LightSource(config.leds)
    limits_w = allowed_w(config) | {Limit.LED: light.max_w}
    most_w = min(light.full_w, *limits_w.values())
    sensor_c = config.target_c - ThermalPath(config.dmd, config.optics, at_ceramic=False).array_c(0, most_w)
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
        thermal=forecast(config, most_w),
        can_signals=can_review.signals(config),
        origins=origins(loaded),
        choices=choices,
        warnings=warnings,
    )
