"""A workshop's operations: self-test, error history, calibration, and releasing a latched fault."""

from collections.abc import Awaitable, Callable
from functools import partial
from operator import methodcaller
from typing import Annotated

from pydantic import Field, ValidationError

from ecu.chips.controller import Controller
from ecu.config.base import Section
from ecu.control.plausibility import TESTS
from ecu.core.hub import Hub, Json
from ecu.core.loop import ControlLoop, why_dark
from ecu.core.store import Store, StoreError
from ecu.model.errors import Refused
from ecu.model.faults import LATCHING, Fault, codes
from ecu.model.values import State
from ecu.physics.leds import UNIT_GAINS, Gains

_CALIBRATION_KEY = "calibration"
_SENSOR_FAULTS = TESTS | {Fault.DIODE_STUCK, Fault.TEMPERATURE_STALE}
_HIGHEST_GAIN = 1.25
Gain = Annotated[float, Field(ge=0.8, le=_HIGHEST_GAIN)]


class NoArguments(Section):
    pass


class Release(Section):
    keep: tuple[str, ...] = ()  # the codes of latches that stay


class Calibration(Section):
    gains: tuple[Gain, Gain, Gain] | None = None


def _stored_gains(store: Store) -> Gains | None:
    """None if they are lost."""
    if (record := store.get(_CALIBRATION_KEY)) is None:
        return None if store.has_lost_records else UNIT_GAINS
    try:
        return Calibration.model_validate(record).gains
    except ValidationError:
        return None


def install(hub: Hub, control: ControlLoop) -> None:
    stored = _stored_gains(hub.store)
    hub.calibration_lost = stored is None
    gains = stored or (_HIGHEST_GAIN, _HIGHEST_GAIN, _HIGHEST_GAIN)
    control.calibrate(gains)

    async def calibrate(asked: Calibration) -> Json:
        nonlocal gains
        if asked.gains is not None:
            try:
                await hub.store.put(_CALIBRATION_KEY, asked.model_dump())
            except StoreError as error:
                raise Refused(f"the calibration could not be stored: {error}") from error
            gains, hub.calibration_lost = asked.gains, False
            control.calibrate(gains)
        return {"gains": list(gains)}

    async def clear_latch(asked: Release) -> Json:
        keep = {fault for fault in LATCHING if fault.code in asked.keep}
        control.clear_latch(keep)
        return {"released": codes(hub.snapshot.faults & LATCHING - keep)}

    async def error_history(_: NoArguments) -> Json:
        entries = await control.call(lambda controller: controller.error_history())
        return {"entries": [entry._asdict() for entry in entries]}

    hub.offer("calibrate", Calibration, calibrate)
    hub.offer("clear_latch", Release, clear_latch)
    hub.offer("error_history", NoArguments, error_history)
    hub.offer("self_test", NoArguments, lambda _: _self_test(hub, control))


async def _self_test(hub: Hub, control: ControlLoop) -> Json:
    """No controller that we drive has a self-test command. These are the checks that they do offer."""
    if hub.snapshot.state not in (State.READY, State.LIT, State.DERATED):
        raise Refused(f"a self-test needs a running controller; {why_dark(hub.snapshot)}")

    async def identity(controller: Controller) -> str | None:
        found = await controller.identify()
        return None if found == hub.snapshot.identity else f"it now reads {found}, unlike at boot"

    async def errors(controller: Controller) -> str | None:
        return "; ".join(sorted(fault.meaning for fault in (await controller.status()).faults)) or None

    async def sensor(_: Controller) -> str | None:
        snapshot = hub.snapshot
        doubted = _SENSOR_FAULTS & (snapshot.faults | {fault for fault, _ in snapshot.suspected})
        if doubted or snapshot.diode_temp_c is None:
            return "; ".join(sorted(fault.meaning for fault in doubted or {Fault.TEMPERATURE_STALE}))
        return None

    async def led_readback(controller: Controller) -> str | None:
        written = hub.snapshot.led_codes or control.test_codes  # while dark, the LEDs stay disabled
        await controller.write_led_codes(written)
        found = await controller.read_led_codes()
        return None if found == written else f"wrote {written} and read back {found}"

    async def link_training() -> str | None:
        """A bus at a time, so that no tick waits for all of them."""
        for bus in range(control.dmd_buses):
            if problem := await control.call(methodcaller("link_problem", bus)):
                return str(problem)
        return None

    checks: dict[str, Callable[[], Awaitable[str | None]]] = {
        "identity": partial(control.call, identity),
        "link_training": link_training,
        "errors": partial(control.call, errors),
        "sensor": partial(control.call, sensor),
        "led_readback": partial(control.call, led_readback),
    }
    problems: dict[str, str | None] = {}
    for name, check in checks.items():
        try:
            problems[name] = await check()
        except Refused as error:
            problems[name] = str(error)
    results = {name: f"failed: {problem}" if problem else "passed" for name, problem in problems.items()}
    return {"passed": not any(problems.values()), "checks": problems, "results": results}
