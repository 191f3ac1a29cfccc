"""A unit's condition in words. Each state goes by the lifecycle's own label, as it does on CAN and in the log."""

from typing import NamedTuple

from ecu.links.mqtt.payloads import Telemetry
from ecu.model.faults import Reaction
from ecu.tools.dashboard.alerts import over_rating, retrying
from ecu.tools.dashboard.codes import Code
from ecu.tools.dashboard.unit import Unit

_LIMITS = {
    "thermal": "More light would make the mirror array too hot.",
    "uv": "More light would exceed the DMD's ultraviolet limit.",
    "overfill": "More light would exceed the limit on the window aperture.",
    "led": "The LEDs are at the highest drive that their rating and their temperature allow.",
    "rating": "The DMD's rated incident power is reached.",
    "pmic": "The PMIC warns of heat or a low supply.",
    "fault": "A fault caps the light.",
}
_STATES = {
    "booting": "The controller is starting. There is no light until the temperature is known.",
    "lit": "The picture gets the light that is asked for.",
    "shutting_down": "The light is off, and the power follows once the mirrors are at rest.",
    "updating": "The controller's firmware is being written.",
}
_LATCH = "The chipset stays powered down until an unlocked tester clears the code (dlp-ecu diag clear)."


class Verdict(NamedTuple):
    headline: str
    why: str
    advice: str = ""
    headline_code: str | None = None  # the trouble code that these words explain


def verdict(unit: Unit, now_s: float) -> Verdict:
    status, now, codes = unit.status(now_s), unit.telemetry, unit.failing
    if codes and codes[0].latched and not (status == "online" and over_rating(unit)):
        why = _LATCH if status == "online" else f"The unit is {status}, and this was its last report. {_LATCH}"
        return _about(codes[0], "Latched fault", why)
    if status == "offline":
        return Verdict("Offline", "The unit has shut down or lost its connection.")
    if status == "stale":
        return Verdict("Stale", "The unit has not signed off, but its telemetry has stopped.")
    if now is None:
        return Verdict("Waiting for telemetry", "The unit is connected.")
    if over_rating(unit):
        return Verdict(
            f"{_name(now.state)} and too hot: over the DMD's rating",
            f"The mirror array is at {_celsius(now.array_temp_c)} with the light on, and it is rated for "
            f"{_celsius(unit.identity.max_array_c)}. Its protection should prevent this.",
            "Switch the picture off. Then check the cooling, the sensor and the limits in the unit's config.",
        )
    if retrying(unit):
        return _about(codes[0], "Fault", "The unit is trying again, with the light off.")
    return _of_state(unit, now, codes)


def _of_state(unit: Unit, now: Telemetry, codes: list[Code]) -> Verdict:
    def because_of(*kinds: Reaction | None, why: str) -> Verdict:
        cause = next((code for code in codes if code.kind in (*kinds, None)), None)
        return _about(cause, _name(now.state), why) if cause else Verdict(_name(now.state), why)

    match now.state:
        case "fault":
            return because_of(Reaction.RETRY, why="The chipset is powered down, and the unit will try again by itself.")
        case "parked":
            return because_of(Reaction.PARK, why="The light is off to protect the DMD. The picture returns by itself.")
        case "derated":
            return _derated(now, unit.identity.target_c)
        case "ready" if now.brightness_pct == 0:
            return Verdict("Ready", "The chipset is powered, and the brightness asked for is zero.")
        case "ready":
            return because_of(Reaction.DARK, why="The chipset is powered, and the light is held off.")
        case "off" if now.inhibit:
            return because_of(Reaction.PARK, why=f"The vehicle forbids power: {now.inhibit}.")
        case "off":
            return Verdict("Off", "It is about to start." if now.power else "No picture is asked for.")
    return Verdict(_name(now.state), _STATES.get(now.state, "This state is newer than the dashboard."))


def _about(code: Code, name: str, why: str) -> Verdict:
    return Verdict(f"{name}: {code.meaning}", why, code.advice, code.code)


def _derated(now: Telemetry, target_c: float | None) -> Verdict:
    why = _LIMITS.get(now.limited_by or "", f"The limit is set by {now.limited_by or 'an unknown cause'}.")
    if now.limited_by == "thermal" and target_c is not None:
        why += f" The unit aims for {_celsius(target_c)} or less, and gives more light as it cools."
    if now.incident_w is None or not now.requested_w or now.requested_w < 0.001:
        return Verdict("Derated", why)
    return Verdict(f"Derated to {min(now.incident_w / now.requested_w, 0.99) * 100:.0f} % of the light asked for", why)


def _name(state: str) -> str:
    return state[:1].upper() + state[1:].replace("_", " ")


def _celsius(value: float | None) -> str:
    return f"{value:g}\N{NO-BREAK SPACE}°C"
