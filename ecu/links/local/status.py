"""The unit's status as the local socket gives it, once or whenever it changes."""

from collections.abc import Callable

from ecu.config import Config
from ecu.core.hub import Json
from ecu.core.why import why
from ecu.model.faults import codes
from ecu.model.values import Snapshot, Source, State

FIGURES_EVERY_S = 1.0


def status(now: Snapshot, config: Config) -> Json:
    reason, advice = why(now, config)
    return {
        "unit": config.unit,
        "controller": config.chipset.controller,
        "simulated": config.board.kind == "simulated",
        "state": now.state.label,
        "why": reason,
        "advice": advice or None,
        "power": now.request.power,
        "brightness_pct": round(now.request.brightness_pct, 2),
        "source": now.request.source.value,
        "inhibit": now.request.inhibit,
        "array_temp_c": now.array_temp_c and round(now.array_temp_c, 2),
        "requested_w": round(now.requested_w, 3),
        "incident_w": round(now.incident_w, 3),
        "limit_w": round(now.limit_w, 3),
        "limited_by": now.limited_by.label,
        "thermal_measured": config.thermal.measured,
        "picture_level": now.picture_level,
        "dtcs": codes(now.faults),
        "faults": [
            {"code": fault.code, "meaning": fault.meaning, "reaction": fault.reaction.value, "advice": fault.advice}
            for fault in sorted(now.faults, key=lambda fault: fault.code)
        ],
    }


def unmet(now: Snapshot, config: Config, power: bool | None, brightness_pct: float | None) -> str | None:
    """Why a request that control has just seen cannot take effect."""
    request = now.request
    if power and (request.inhibit or now.state in (State.FAULT, State.PARKED)):
        return why(now, config).reason
    if power is False and request.power and (request.update or request.dark):
        return "An operation, such as a firmware update, keeps the chipset powered and dark until it ends."
    if power not in (None, request.power):
        overruled = "power"
    elif brightness_pct not in (None, request.brightness_pct) and request.source is Source.TESTER:
        overruled = "brightness"
    else:
        return None
    if request.source is Source.TESTER:
        return f"A tester overrides the {overruled} until its session ends."
    return f"A later request for {overruled}, from {request.source.value}, has replaced this one."


class Subscription:
    """Gives `send` the status when its cause changes, and once a second while only the measurements move."""

    def __init__(self, config: Config, send: Callable[[Json], bool]) -> None:
        self._config = config
        self._send = send
        self._cause: object = None
        self._sent: Json | None = None
        self._due_s = 0.0

    def see(self, now: Snapshot) -> None:
        """What `send` could not take is offered again with the next snapshot, as it then stands."""
        asked = now.request
        cause = now.state, now.faults, now.limited_by, asked.power, asked.brightness_pct, asked.source, asked.inhibit
        if cause == self._cause and now.uptime_s < self._due_s:
            return
        current = status(now, self._config)
        if current == self._sent or self._send(current):
            self._cause, self._sent, self._due_s = cause, current, now.uptime_s + FIGURES_EVERY_S
