"""Why the picture is as it is, and what to do about it, in words."""

from collections.abc import Iterator
from typing import NamedTuple

from ecu.config import Config
from ecu.control.lifecycle import SHINING
from ecu.control.requests import SUPPLY_HIGH, SUPPLY_LOW
from ecu.model.faults import Fault, Reaction
from ecu.model.values import Limit, Snapshot, Source, State

MUTED = "reception muted"  # the inhibit for as long as a tester keeps the unit from reading the vehicle's frames


class Why(NamedTuple):
    reason: str
    advice: str = ""


_FADING_SHARE = 0.05  # of full light; a smaller gap may be the steps of the LED codes
_PASSING_STATES = {
    State.BOOTING: "The controller is booting. There is no light until the temperature is known.",
    State.SHUTTING_DOWN: "The light is off and the mirrors are being parked.",
}
_DARKENING = {
    Reaction.LATCH: Why(
        "A latched fault keeps the chipset off: {}.",
        "Mend the cause, then run `dlp-ecu diag clear` with the unit's secret, or `dlp-ecu unlatch` as root.",
    ),
    Reaction.RETRY: Why("A fault has stopped the picture: {}.", "The unit tries again while power is asked for."),
    Reaction.PARK: Why("The mirrors are parked: {}.", "The picture returns by itself once that has passed."),
    Reaction.DARK: Why("The light is held off: {}.", "The picture returns by itself once that has passed."),
}
_SEE_LIMITS = "Ask for less brightness. `dlp-ecu check config` shows the settings behind this limit."
_LIMITS = {
    Limit.THERMAL: Why("the mirror array's temperature", "The light returns as it cools. Check the cabin and vents."),
    Limit.UV: Why("the DMD's ultraviolet limit", _SEE_LIMITS),
    Limit.OVERFILL: Why("the limit on the DMD's window aperture", _SEE_LIMITS),
    Limit.LED: Why("the LEDs' highest drive or their temperature", _SEE_LIMITS),
    Limit.RATING: Why("the DMD's rated incident power", _SEE_LIMITS),
    Limit.PMIC: Why("the PMIC's warning of heat or a low supply", "Check the PMIC's cooling and its supply."),
}


def why(now: Snapshot, config: Config) -> Why:
    """Everything that stands in the light's way. The words hold no measurement, so they change only with the cause."""
    if now.state is State.UPDATING:
        return Why("The controller's firmware is being written.", "Keep the supply on until that has ended.")
    found = [_shining(now, config)] if now.state in SHINING else list(_obstacles(now, config)) or [_waiting(now)]
    advice = dict.fromkeys(one.advice for one in found if one.advice)
    return Why(" ".join(one.reason for one in found), " ".join(advice))


def _shining(now: Snapshot, config: Config) -> Why:
    if now.state is State.LIT and now.incident_w < now.requested_w - _FADING_SHARE * config.leds.full_w:
        return Why("The picture is on, and the light is on its way to what is asked for.")
    if now.state is State.LIT:
        return Why("The picture is on, and no limit holds the light back.")
    cause, advice = _LIMITS.get(now.limited_by) or Why(f"the {now.limited_by.label.replace('_', ' ')} limit")
    if now.limited_by is Limit.THERMAL and not config.thermal.measured:
        advice += " The board's cooling is not measured, so the picture is dimmer than it need be: run `dlp-ecu tune`."
    return Why(f"The picture is {'dimmed' if now.incident_w else 'dark, held back'} by {cause}.", advice)


def _obstacles(now: Snapshot, config: Config) -> Iterator[Why]:
    request = now.request
    if request.inhibit:
        yield Why(f"The vehicle forbids power: {request.inhibit}.", _against_the_inhibit(request.inhibit, config))
    elif not request.power:
        yield _not_asked(now)
    for reaction, (reason, advice) in _DARKENING.items():
        if meanings := sorted(fault.meaning for fault in now.faults if fault.reaction is reaction):
            yield Why(reason.format("; ".join(meanings)), advice)
    if now.state is State.READY:
        if request.park:
            yield Why("A tester keeps the mirrors parked.", "That ends with the tester's session.")
        if request.dark:
            yield Why("An operation keeps the light off, such as a change of the picture or a pattern run.")
        if request.brightness_pct == 0:
            yield Why("The brightness asked for is 0 %.", "Ask for more with `dlp-ecu picture light --brightness`.")


def _not_asked(now: Snapshot) -> Why:
    ask = "Ask for it with `dlp-ecu picture light --on`"
    match now.request.source:
        case Source.TESTER:
            return Why("Power is not asked for, or a tester holds it off.", f"{ask}; an override must end first.")
        case Source.CAN if Fault.REQUEST_TIMEOUT in now.faults:
            return Why("Power is not asked for, and the vehicle's request frame is missing.", f"{ask}, or over CAN.")
        case Source.CAN:
            return Why("Power is not asked for. The latest request came from the vehicle.", f"{ask}, or over CAN.")
    return Why("Power is not asked for.", f"{ask}, or set startup.power = true.")


def _against_the_inhibit(inhibit: str, config: Config) -> str:
    if inhibit.endswith(" missing") and config.can is not None:
        return (
            f"Send that frame on {config.can.channel}, with real values for ignition and supply; "
            "the log says why if one arrives and is discarded. "
            "Without a vehicle, set can.required = [] and restart."
        )
    if inhibit == MUTED:
        return "A tester has switched reception off. That ends with the tester's session."
    if inhibit in (SUPPLY_LOW, SUPPLY_HIGH):
        return "Check the supply against can.supply_min_v and can.supply_max_v."
    return "No request can override the vehicle. One for power takes effect as soon as the vehicle allows it."


def _waiting(now: Snapshot) -> Why:
    if doubted := sorted(fault.meaning for fault, _ in now.suspected if fault.reaction in _DARKENING):
        return Why(f"The light waits until a suspected fault is confirmed or gone: {'; '.join(doubted)}.")
    if now.state is State.FAULT:
        return Why("A fault has stopped the picture. The unit is about to try again.")
    if now.state is State.PARKED:
        return Why("The mirrors are parked until the array is well within its temperature range.")
    return Why(_PASSING_STATES.get(now.state, "The picture is about to start."))
