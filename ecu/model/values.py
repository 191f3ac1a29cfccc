"""The immutable values that pass between layers."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

from ecu.model.faults import Fault

TICK_S = 0.1

LedCodes = tuple[int, int, int]  # red, green, blue
MAX_LED_CODE = 1023


class Labelled(IntEnum):
    """The number goes on CAN, the label in text. Both are public: append, never renumber."""

    @cached_property
    def label(self) -> str:
        return self.name.lower()


class State(Labelled):
    OFF = 0
    BOOTING = 1
    READY = 2  # powered and dark
    LIT = 3
    DERATED = 4
    PARKED = 5  # for temperature
    SHUTTING_DOWN = 6
    FAULT = 7
    UPDATING = 8  # powered, dark and not polled, while the controller's flash is written


class Limit(Labelled):
    """What sets `limit_w`."""

    OFF = 0  # the chipset is not ready for light
    THERMAL = 1
    UV = 2
    OVERFILL = 3
    LED = 4  # the highest codes that the LEDs and the PMIC allow, or the LEDs' temperature
    RATING = 5  # dmd.max_incident_w
    PMIC = 6  # the PMIC warns of heat or a low supply
    FAULT = 7


class BootStage(Labelled):
    """The last step that the latest boot completed."""

    NOT_STARTED = 0
    POWERED = 1
    HOST_IRQ = 2
    IDENTIFIED = 3
    CONFIGURED = 4
    TEMPERATURE_VALID = 5


class Source(StrEnum):
    """Who asked for the present power and brightness."""

    CONFIG = "config"
    CAN = "can"
    MQTT = "mqtt"
    LOCAL = "local"
    TESTER = "tester"


class Vehicle(NamedTuple):
    """What the vehicle's network says now. A value that is not mapped, missing, muted or not available is None."""

    ignition: bool | None = None
    supply_v: float | None = None
    cabin_c: float | None = None
    odometer_km: float | None = None
    speed_kph: float | None = None  # never negative, in reverse too
    asleep: bool = False  # the unit is silent, so that the bus can sleep


class Request(NamedTuple):
    """All that is asked of the unit, after arbitration."""

    power: bool = False
    brightness_pct: float = 100.0
    source: Source = Source.CONFIG
    park: bool = False  # stay powered, dark and parked
    dark: bool = False  # stay powered and dark
    update: bool = False  # enter State.UPDATING
    fan_pct: float | None = None  # a floor: it cannot slow the fan that protection wants
    inhibit: str | None = None  # why the vehicle forbids power
    vehicle: Vehicle = Vehicle()


class Temperatures(NamedTuple):
    """`dmd_c` is the diode, or TP1 on a DMD without one. None is never a temperature."""

    dmd_c: float | None
    local_c: float | None = None  # the sensor chip's own channel
    open_circuit: bool = False
    floor_c: float | None = None  # where the reading clamps, if the driver knows
    period_s: float | None = None  # between fresh readings, if the driver knows


@dataclass(frozen=True, slots=True)
class Identity:
    controller_id: int
    dmd_id: int
    firmware_version: str
    flash_version: str
    pmic_id: int | None = None


class ChipStatus(NamedTuple):
    """The controller's status registers, and the faults that they amount to."""

    faults: frozenset[Fault] = frozenset()
    leds_on: bool = False
    video_locked: bool | None = None  # None unless the source is external video and the part can tell
    continuous_light: bool = True  # False while the controller gates or dims the LEDs by itself
    status_bits: int = 0
    error_bits: int = 0
    pmic_bits: int | None = None


class Holdoff(NamedTuple):
    """What keeps the chipset from being powered, and must outlast a reset or a restart."""

    latched: frozenset[Fault] = frozenset()
    out_of_range: Fault | None = None  # too hot or too cold, where only a powered controller can tell that it is over
    look_s: float = 0.0  # the wait for the next look at that temperature
    out_k: float = 0.0  # how far out of range the last look found it
    waited_s: float = 0.0  # how much of that wait had passed when this run began


class Snapshot(NamedTuple):
    """The unit after one control tick. Unknown values are None."""

    uptime_s: float = 0.0
    state: State = State.OFF
    request: Request = Request()
    array_temp_c: float | None = None
    diode_temp_c: float | None = None  # TP1 on a DMD without a diode
    sensor_temp_c: float | None = None
    led_temp_c: float | None = None  # at the LEDs' thermistor
    cooling_excess_k: float | None = None  # how far the DMD lastingly runs above its thermal model; negative is cooler
    resume_c: float | None = None  # what a restart must take the ceramic to be, until the reading has changed
    holdoff: Holdoff = Holdoff()
    picture_level: float | None = None  # as the head unit reports it, from 0 for black to 1 for white
    requested_w: float = 0.0
    limit_w: float = 0.0
    limited_by: Limit = Limit.OFF
    incident_w: float = 0.0
    led_codes: LedCodes | None = None  # None while dark
    powered: bool = False
    parked: bool = True
    fan_pct: float | None = None
    fan_rpm: int | None = None
    boot_stage: BootStage = BootStage.NOT_STARTED
    identity: Identity | None = None
    chip: ChipStatus | None = None
    faults: frozenset[Fault] = frozenset()  # failing now, after debouncing
    passed: frozenset[Fault] = frozenset()  # tested since start, and not failing now
    tested: frozenset[Fault] = frozenset()  # reached a verdict in this very tick: failed if in `faults`, else passed
    suspected: tuple[tuple[Fault, float], ...] = ()  # on their way to failing, 0 to 1


class Wear(NamedTuple):
    """What the DMD has been through in its life."""

    powered_s_by_band: Mapping[int, float] = MappingProxyType({})  # keyed by WEAR_BANDS_C
    powered_s: float = 0.0
    lit_s: float = 0.0
    derated_s: float = 0.0
    landed_on_pct: float | None = None  # from the reported level of the picture, or else an estimate
    normal_shutdowns: int = 0
    unclean_shutdowns: int = 0
    min_array_c: float | None = None
    max_array_c: float | None = None
    max_incident_w: float = 0.0
    out_of_range_power_ups: int = 0  # times that it was powered outside its operating range
    out_of_range_s: float = 0.0  # and for how long


WEAR_BANDS_C = (-40, 0, 25, 45, 65, 75, 85, 95, 100, 105)  # lower edges; the first also takes all below it
