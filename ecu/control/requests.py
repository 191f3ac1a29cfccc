"""Decides who wins when several parties ask for power and brightness.

1. An inhibit by the vehicle (ignition off, supply out of range, a missing frame) keeps the power off, whoever asks.
   A flash write has its own: it starts only on a good supply in a standing vehicle, and once it has erased, only the
   supply can end it. On a DLPC34xx, nothing that the vehicle says can.
2. A tester's override beats every other source while it lasts.
3. Among CAN, MQTT, the local socket and the config's start-up values, the latest to ask wins.

None of them sets a limit: they only say what is wanted.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from ecu.config import Config
from ecu.config.light import StartupConfig
from ecu.config.possible_faults import receives
from ecu.model.errors import BadArgument
from ecu.model.values import Request, Source, Vehicle

Hold = Literal["dark", "look", "update", "flashing", "vital"]

SUPPLY_LOW, SUPPLY_HIGH, IGNITION_OFF, CRANK = "supply low", "supply high", "ignition off", "crank"
_END_AN_UPDATE = frozenset({SUPPLY_LOW, SUPPLY_HIGH})
_BAR_AN_UPDATE = _END_AN_UPDATE | {IGNITION_OFF, CRANK}  # not a missing frame: a tester mutes the bus to flash
MOVING = "the vehicle is moving"
_STANDING_KPH = 1.0  # our choice: far below a walking pace, and above a signal's smallest steps
_UNKNOWN = {
    "supply_v": "the vehicle has not reported its supply",
    "speed_kph": "the vehicle's speed is unknown (map speed_kph in [can.signals], or set chipset.assume_standstill)",
}


def needed_to_flash(config: Config) -> set[str]:
    """The vehicle's values that must be known before a flash write. A bench needs none."""
    if config.can is None or "vehicle" not in config.can.required:
        return set()
    needed = {name for name in _UNKNOWN if receives(config, name)}
    return needed if config.chipset.assume_standstill else needed | {"speed_kph"}


@dataclass(slots=True)
class Overrides:
    """What a tester has taken over. None leaves a value to the others."""

    power: bool | None = None
    brightness_pct: float | None = None
    fan_pct: float | None = None
    park: bool = False


class Requests:
    def __init__(
        self, startup: StartupConfig, on_change: Callable[[], None] = lambda: None, to_flash: Set[str] = frozenset()
    ) -> None:
        self._on_change = on_change  # hears of each request, inhibit and hold
        self.tester = Overrides()
        self.ambient_factor = 1.0  # automatic dimming, 0 to 1; it does not apply to a tester's brightness
        self._to_flash = to_flash
        self._vehicle = Vehicle()
        self._remembering = False
        self._heard: dict[str, float | None] = {}  # what a flash write goes by
        self._power = startup.power
        self._brightness_pct = startup.brightness_pct
        self._source = Source.CONFIG
        self._inhibits: set[str] = set()
        self._holds: Counter[Hold] = Counter()

    @property
    def vehicle(self) -> Vehicle:
        return self._vehicle

    @vehicle.setter
    def vehicle(self, now: Vehicle) -> None:
        self._vehicle = now
        for name in _UNKNOWN:
            if (value := getattr(now, name)) is not None or not self._remembering:
                self._heard[name] = value

    def remember_vehicle(self, on: bool) -> None:
        """While a tester has silenced the bus, a flash write goes by what the vehicle said last."""
        self._remembering = on
        self.vehicle = self._vehicle

    def ask(self, source: Source, power: bool | None = None, brightness_pct: float | None = None) -> None:
        """A cyclic sender calls this only when its value changes, so that it does not drown the others."""
        if brightness_pct is not None:
            if not 0 <= brightness_pct <= 100:
                raise BadArgument(f"brightness must be from 0 to 100 %, not {brightness_pct}")
            self._brightness_pct = brightness_pct
        if power is not None:
            self._power = power
        self._source = source
        self._on_change()

    def inhibit(self, reason: str, active: bool) -> None:
        if active != (reason in self._inhibits):
            self._inhibits ^= {reason}
            self._on_change()

    @contextmanager
    def hold(self, what: Hold) -> Iterator[None]:
        """For the length of an operation:

        - dark: no light.
        - look: power, so that the temperature can be read. It brings no light that was not there.
        - update: power, in State.UPDATING.
        - flashing: the erase has begun, so that only a bad supply ends the update.
        - vital: the same where a loss of power is fatal, so that not even a reported supply ends it.
        """
        self._holds[what] += 1
        self._on_change()
        try:
            yield
        finally:
            self._holds[what] -= 1
            self._on_change()

    @property
    def update_inhibit(self) -> str | None:
        """Why the vehicle forbids a firmware update now. A bad supply is named first."""
        if self._holds["vital"]:
            return None
        if (supply := min(self._inhibits & _END_AN_UPDATE, default=None)) or self._holds["flashing"]:
            return supply
        if (self._heard.get("speed_kph") or 0.0) >= _STANDING_KPH:
            return MOVING
        unknown = (why for name, why in _UNKNOWN.items() if name in self._to_flash and self._heard.get(name) is None)
        return min(self._inhibits & _BAR_AN_UPDATE, default=None) or next(unknown, None)

    def resolve(self) -> Request:
        tester, holds = self.tester, self._holds
        update, dark = holds["update"] > 0, holds["dark"] > 0
        inhibit = min(self._inhibits, default=None)
        power = (self._power if tester.power is None else tester.power) and inhibit is None
        if update or holds["look"]:
            dark |= not (power or update)
            inhibit = self.update_inhibit
            power = inhibit is None
        dimmed_pct = self._brightness_pct * self.ambient_factor
        return Request(
            power=power,
            brightness_pct=dimmed_pct if tester.brightness_pct is None else tester.brightness_pct,
            source=self._source if tester.power is None and tester.brightness_pct is None else Source.TESTER,
            park=tester.park,
            dark=dark,
            update=update,
            fan_pct=tester.fan_pct,
            inhibit=inhibit,
            vehicle=self.vehicle,
        )
