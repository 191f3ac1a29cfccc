"""What goes into control, and what comes out."""

from typing import NamedTuple

from ecu.model.faults import Fault
from ecu.model.values import BootStage, ChipStatus, LedCodes, Temperatures

NO_FAULTS: frozenset[Fault] = frozenset()


class Reading(NamedTuple):
    powered: bool = False  # PROJ_ON
    steady_s: float = 0.0  # since PROJ_ON last changed
    host_ready: bool = False  # HOST_IRQ
    boot_stage: BootStage = BootStage.NOT_STARTED
    led_codes: LedCodes | None = None  # what has been shining since the last tick
    temperatures: Temperatures | None = None  # None if the sensor was out of reach by design, and not asked
    chip: ChipStatus | None = None  # the latest of this boot
    fan_rpm: int | None = None
    led_c: float | None = None  # the latest from the LEDs' thermistor; None if there is none or it cannot be read
    ambient_c: float | None = None  # likewise from sensor.ambient_input
    idle: bool = False  # when last enabled, the LEDs stayed dark: there is no video, or no layer is being printed
    light_weight: float = 1.0  # the most power that the controller may make of given codes, over their calibrated power
    picture_level: float | None = None  # the brightest that the head unit says it has shown since the last tick
    tested: frozenset[Fault] = NO_FAULTS  # what this tick's I/O could have shown
    seen: frozenset[Fault] = NO_FAULTS  # what it did show
    certain: frozenset[Fault] = NO_FAULTS  # shown beyond need of debouncing


class Decision(NamedTuple):
    powered: bool = False
    poll: bool = False  # whether the controller may be set up and read
    parked: bool = False  # with the power on
    led_codes: LedCodes | None = None  # None is dark
    fan_pct: float | None = None
