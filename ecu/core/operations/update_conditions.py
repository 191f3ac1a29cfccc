"""Whether the vehicle and the temperature allow a firmware update to begin. Every route to the flash asks here."""

import asyncio
from contextlib import suppress
from math import inf

from ecu.config.base import Section
from ecu.core.hub import Hub, Json
from ecu.model.errors import Refused
from ecu.model.faults import Fault
from ecu.model.values import Snapshot, State

_TRUSTED_S = 60.0  # a flash sequence asks several times, and each look costs the DMD a power cycle
_SLACK_S = 2.0
_OUT_OF_RANGE = {Fault.ARRAY_HOT: "too hot", Fault.ARRAY_COLD: "too cold"}


class _Nothing(Section):
    pass


class UpdateConditions:
    """Also offers itself as the operation `update_conditions`, which gives `obstacle`."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._trusted_until_s = -inf
        hub.offer("update_conditions", _Nothing, self._report)

    async def require(self) -> None:
        if obstacle := await self._obstacle():
            raise Refused(f"an update cannot begin: {obstacle}; the flash is unchanged")

    async def _report(self, _: _Nothing) -> Json:
        return {"obstacle": await self._obstacle()}

    async def _obstacle(self) -> str | None:
        """One of the vehicle's inhibits, "too hot" or "too cold".

        A unit that is off is powered, dark, until it has a temperature. If the controller cannot give one, it may
        lack its firmware, so that is no obstacle.
        """
        hub, clock = self._hub, asyncio.get_running_loop().time
        now = hub.snapshot
        if not (hub.requests.update_inhibit or _decided(now) or clock() < self._trusted_until_s):
            with hub.requests.hold("look"), suppress(TimeoutError):
                async with asyncio.timeout(hub.config.chipset.boot_timeout_s + _SLACK_S):
                    await hub.until(lambda then: _decided(then) or hub.requests.update_inhibit is not None)
            now = hub.snapshot
            if now.state is not State.PARKED and not hub.requests.update_inhibit:
                self._trusted_until_s = clock() + _TRUSTED_S
        if now.state is State.PARKED and not hub.requests.update_inhibit:
            return next((words for fault, words in _OUT_OF_RANGE.items() if fault in now.faults), None)
        return hub.requests.update_inhibit


def _decided(now: Snapshot) -> bool:
    """While it is powered, a parked unit is just finding out whether it may run again."""
    if now.state is State.PARKED:
        return not now.powered
    return now.state not in (State.OFF, State.BOOTING, State.SHUTTING_DOWN)
