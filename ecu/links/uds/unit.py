"""The projector as the UDS server's application."""

from collections.abc import Callable
from contextlib import suppress

from diagnostics.application import DataId, Job, Region, Routine
from diagnostics.codes import Control, RoutineStep, Session
from diagnostics.records import Values
from diagnostics.security import MAX_ATTEMPTS
from ecu.core.hub import Hub
from ecu.core.store import StoreError
from ecu.links.frames import FrameBus
from ecu.links.uds.catalogue import FIRMWARE
from ecu.links.uds.data import Data
from ecu.links.uds.flashing import Flashing
from ecu.links.uds.numbering import Numbering
from ecu.links.uds.routines import Routines
from ecu.links.uds.staging import Staging
from ecu.links.uds.trouble import TroubleCodes

ATTEMPTS_KEY = "uds.attempts"


class Unit:
    def __init__(self, hub: Hub, bus: FrameBus, numbering: Numbering, refusal: Callable[[], str]) -> None:
        self._hub = hub
        self._bus = bus
        self._muted = self._programming = False
        self._data = Data(hub, numbering.constants, refusal)
        self._staging = Staging(hub.config.state_dir)
        self.flashing = Flashing(hub, self._staging)
        self._routines = Routines(hub, self._staging, self.flashing)
        self.codes = TroubleCodes(hub, numbering, self._data.encoded)

    def read(self, did: DataId) -> bytes | Job:
        return self._data.read(did)

    async def write(self, did: DataId, values: Values) -> None:
        await self._data.write(did, values)

    def control(self, did: DataId, control: Control, values: Values) -> Values:
        return self._data.control(did, control, values)

    async def routine(self, routine: Routine, step: RoutineStep, options: Values) -> Values:
        return await self._routines.step(routine, step, options)

    def communication(self, rx: bool, tx: bool) -> None:
        self._bus.application_rx, self._bus.application_tx = rx, tx
        self._muted = not (rx and tx)  # a tester sends this to all, so the vehicle falls silent with us
        self._hub.requests.remember_vehicle(self._muted or self._programming)

    def check_reset(self) -> None:
        self.flashing.check_reset()

    def session_entered(self, session: Session) -> None:
        self._bus.in_session = session is not Session.DEFAULT
        self._programming = session is Session.PROGRAMMING
        self._hub.requests.remember_vehicle(self._muted or self._programming)
        if session is not Session.EXTENDED:
            self._data.release()
        self._routines.session_entered(session)
        self.flashing.session_entered(session)

    async def clear_codes(self, group: int, unlocked: bool) -> None:
        await self.codes.clear(group, unlocked)

    async def store_codes(self) -> None:
        await self.codes.store()

    def stored_attempts(self) -> int:
        """A count that cannot be trusted is taken as the limit, so breaking the store skips no delay."""
        stored = self._hub.store.get(ATTEMPTS_KEY)
        if self._hub.store.problem is None and (stored is None or (isinstance(stored, int) and stored >= 0)):
            return stored or 0
        return MAX_ATTEMPTS

    async def store_attempts(self, attempts: int) -> None:
        if attempts != self._hub.store.get(ATTEMPTS_KEY):
            with suppress(StoreError):
                await self._hub.store.put(ATTEMPTS_KEY, attempts)

    async def open_download(self, region: Region, size: int) -> None:
        await (self.flashing.check_download(size) if region is FIRMWARE else self.flashing.refuse_while_writing())
        await self._staging.open(region, size)

    async def write_download(self, offset: int, data: bytes) -> None:
        await self._staging.write(offset, data)

    def close_download(self, complete: bool) -> None:
        self._staging.close(complete)

    async def close(self) -> None:
        await self.codes.store()
        await self._routines.close()
