"""What the vehicle's signals mean for the projector. No I/O and no clock."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import pairwise
from typing import Any

from dbc.codec import Value
from ecu.config.can import CanConfig
from ecu.control.requests import CRANK, IGNITION_OFF, SUPPLY_HIGH, SUPPLY_LOW
from ecu.core.hub import Hub
from ecu.links.can.matrix import VITAL
from ecu.model.faults import Fault
from ecu.model.values import Source

REQUESTS = frozenset({"power_request", "brightness_request_pct"})
SUPPLY_HYSTERESIS_V = 0.5
SUPPLY_DEBOUNCE_S = 1.0  # for the trouble code; the power goes at once
DIMMING_TIME_CONSTANT_S = 2.0  # trees and bridges must not make the picture flicker
_DIMMING_STEP = 0.01  # smaller changes would only keep the I2C bus busy


def dimming_factor(curve: Sequence[tuple[float, float]], ambient_lx: float) -> float:
    if ambient_lx <= curve[0][0]:
        return curve[0][1] / 100
    for (low_lx, low_pct), (high_lx, high_pct) in pairwise(curve):
        if ambient_lx <= high_lx:
            return (low_pct + (high_pct - low_pct) * (ambient_lx - low_lx) / (high_lx - low_lx)) / 100
    return curve[-1][1] / 100


class Vehicle:
    """A value that is not available changes nothing: what the last real one caused stays in force, until `lose`."""

    def __init__(self, hub: Hub, config: CanConfig) -> None:
        self.ignition: Value = None
        self._hub = hub
        self._config = config
        self._asked: dict[str, Value] = {}
        self._missing: set[str] = set()
        self._supply_fault: Fault | None = None
        self._supply_fails_s = math.inf
        self._supply_failed = False
        self._wanted_factor: float | None = None
        self._factor = 1.0

    @property
    def is_on(self) -> bool:
        """The ignition is known to be on."""
        return self.ignition not in (None, "off") and "ignition" not in self._missing

    @property
    def network_is_expected(self) -> bool:
        """Other units sleep with the ignition off, restart in a crank, and may stop on a bad supply."""
        cranking = self.ignition == "crank" and "ignition" not in self._missing
        bad_supply = self._supply_fault is not None and "supply_v" not in self._missing
        return not (self.ignition == "off" or cranking or bad_supply)

    def take(self, values: Mapping[str, Value], now_s: float) -> bool:
        """True if they hold a new request that is worth waking for."""
        asked = False
        for name, value in values.items():
            match name, value:
                case "power_request" | "brightness_request_pct", _:
                    asked |= self._ask(name, value) or (value == "on" and name in self._missing)
                case "ignition", str():
                    self.ignition = value
                    self._hub.requests.inhibit(IGNITION_OFF, value == "off")
                    self._hub.requests.inhibit(CRANK, value == "crank")
                case "supply_v", int() | float():
                    self._take_supply(value, now_s)
                case "ambient_lx", int() | float() if self._config.dimming:
                    self._take_ambient(value)
                case "speed_kph", int() | float():
                    value = abs(value)
            self._show(name, value != "off" if name == "ignition" and value else value)
            if value is not None or name not in VITAL:
                self._missing.discard(name)
        return asked and self._asked.get("power_request") != "off"

    def take_again(self, values: Mapping[str, Value], now_s: float) -> None:
        """For the same values as last time. Only the supply's test has anything to do."""
        if isinstance(supply_v := values.get("supply_v"), int | float):
            self._take_supply(supply_v, now_s)

    def lose(self, names: Set[str]) -> None:
        """These signals have timed out. After "off" that is what the ignition does, so it stays off."""
        self._missing |= names
        for name in names - ({"ignition"} if self.ignition == "off" else set()):
            self._show(name, None)
        # The safe default spares a picture that this sender had not asked for.
        withdraw = "power_request" in names and self._asked.get("power_request", "on") == "on"
        if withdraw and self._config.on_timeout == "off":
            self._ask("power_request", "off")

    def mute(self, names: Iterable[str]) -> None:
        """A tester has switched reception off, so these values are no longer known."""
        for name in names:
            self._show(name, None)

    def set_asleep(self, asleep: bool) -> None:
        self._show("asleep", asleep)
        if asleep:
            self._wanted_factor = None
        elif "ignition" in self._missing and self.ignition != "off":
            self.ignition = None  # it is from before the sleep

    def _show(self, name: str, value: Any) -> None:
        requests = self._hub.requests
        if getattr(requests.vehicle, name, value) != value:
            requests.vehicle = requests.vehicle._replace(**{name: value})
            self._hub.pace.stir()

    def _ask(self, name: str, value: Value) -> bool:
        is_new, self._asked[name] = value is not None and value != self._asked.get(name), value
        if is_new and isinstance(value, str):
            self._hub.requests.ask(Source.CAN, power=value == "on")
        elif is_new and not isinstance(value, str):
            self._hub.requests.ask(Source.CAN, brightness_pct=value)
        return is_new

    def _take_supply(self, supply_v: float, now_s: float) -> None:
        before = self._supply_fault
        if supply_v < self._config.supply_min_v + SUPPLY_HYSTERESIS_V * (before is Fault.SUPPLY_LOW):
            self._supply_fault = Fault.SUPPLY_LOW
        elif supply_v > self._config.supply_max_v - SUPPLY_HYSTERESIS_V * (before is Fault.SUPPLY_HIGH):
            self._supply_fault = Fault.SUPPLY_HIGH
        else:
            self._supply_fault = None
        if self._supply_fault is not before:
            self._supply_fails_s = now_s + SUPPLY_DEBOUNCE_S
            self._hub.requests.inhibit(SUPPLY_LOW, self._supply_fault is Fault.SUPPLY_LOW)
            self._hub.requests.inhibit(SUPPLY_HIGH, self._supply_fault is Fault.SUPPLY_HIGH)
        for fault in (Fault.SUPPLY_LOW, Fault.SUPPLY_HIGH):
            if fault is not self._supply_fault:
                self._hub.report(fault, False)
        self._supply_failed = False
        self._judge_supply(now_s)

    def _judge_supply(self, now_s: float) -> None:
        """Each value fails once, as soon as the supply has been bad for long enough."""
        if self.ignition == "crank":
            self._supply_fails_s = now_s + SUPPLY_DEBOUNCE_S
        elif self._supply_fault and now_s >= self._supply_fails_s and not self._supply_failed:
            self._supply_failed = True
            self._hub.report(self._supply_fault, True)

    def _take_ambient(self, ambient_lx: float) -> None:
        factor = dimming_factor(self._config.dimming, ambient_lx)
        if self._wanted_factor is None:  # at night, the first picture must not start bright
            self._hub.requests.ambient_factor = self._factor = factor
        self._wanted_factor = factor

    def advance(self, step_s: float, now_s: float) -> None:
        if "supply_v" not in self._missing:
            self._judge_supply(now_s)
        if self._wanted_factor is not None:
            self._factor += (self._wanted_factor - self._factor) * -math.expm1(-step_s / DIMMING_TIME_CONSTANT_S)
            steps = round(self._factor / _DIMMING_STEP)
            if abs(self._factor - self._hub.requests.ambient_factor) > 0.75 * _DIMMING_STEP:
                self._hub.requests.ambient_factor = round(steps * _DIMMING_STEP, 2)
