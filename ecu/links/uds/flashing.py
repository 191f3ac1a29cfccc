"""The steps of a firmware update over UDS.

The image is staged in a file, and the controller's flash is touched only once all of it has arrived and has been
checked. So a tester that vanishes after "erase" leaves the old firmware whole.
"""

import asyncio
import hashlib
import zlib
from pathlib import Path

from diagnostics.application import Job
from diagnostics.codes import Negative, Nrc, Session
from ecu.control.requests import MOVING, SUPPLY_HIGH, SUPPLY_LOW
from ecu.core.hub import Hub, Json
from ecu.links.uds.catalogue import FIRMWARE
from ecu.links.uds.refusals import as_negative
from ecu.links.uds.staging import Staging
from ecu.model.errors import BadArgument, Refused
from ecu.model.faults import Fault
from ecu.model.values import State

_NRCS = {
    SUPPLY_LOW: Nrc.VOLTAGE_TOO_LOW,
    SUPPLY_HIGH: Nrc.VOLTAGE_TOO_HIGH,
    MOVING: Nrc.SPEED_TOO_HIGH,
    "too hot": Nrc.TOO_HOT,
    "too cold": Nrc.TOO_COLD,
}
_CHECKSUMS = {4: "CRC-32", 32: "SHA-256"}  # by length


class Flashing:
    def __init__(self, hub: Hub, staging: Staging) -> None:
        self._hub = hub
        self._staging = staging
        self._session = Session.DEFAULT
        self._writing = False

    def admit(self, session: Session) -> Job | None:
        """Only a bad supply, speed or temperature bars the programming session, which is also used for the VIN."""
        if session is not Session.PROGRAMMING or self._updating:  # a tester may come back for an update's result
            return None
        if (inhibit := self._hub.requests.update_inhibit) in _NRCS:
            raise _refusal(inhibit)
        if self._hub.snapshot.faults.isdisjoint((Fault.ARRAY_HOT, Fault.ARRAY_COLD)):
            return None

        async def look_again() -> bytes:
            if (obstacle := (await self._ask("update_conditions"))["obstacle"]) in _NRCS:
                raise _refusal(obstacle)
            return b""

        return look_again

    def session_entered(self, session: Session) -> None:
        self._session = session
        if not self._writing:
            self._tidy_up()

    def check_reset(self) -> None:
        if self._updating:
            raise Negative(Nrc.CONDITIONS_NOT_MET, "the controller's flash is being written, or is not yet whole")

    async def refuse_while_writing(self) -> None:
        """A controller that a failed update has left waiting is not being written, and takes the next."""
        if self._writing or (self._updating and (await self._ask("firmware_status"))["stage"] != "failed"):
            raise Negative(Nrc.CONDITIONS_NOT_MET, "the controller's flash is being written")

    async def check_conditions(self, nrc_if_off: Nrc = Nrc.CONDITIONS_NOT_MET) -> None:
        await self.refuse_while_writing()
        if not (await self._ask("firmware_status"))["allowed"]:
            raise Negative(nrc_if_off, "firmware updates are off; see chipset.allow_firmware_update")
        if obstacle := (await self._ask("update_conditions"))["obstacle"]:
            raise _refusal(obstacle)

    async def begin(self) -> None:
        await self.check_conditions()
        self._staging.drop(FIRMWARE)

    async def check_download(self, size: int) -> None:
        await self.check_conditions(Nrc.DOWNLOAD_REFUSED)
        if size > (max_bytes := (await self._ask("firmware_status"))["max_bytes"]):
            raise Negative(Nrc.OUT_OF_RANGE, f"this controller takes at most {max_bytes} bytes")

    async def check_write(self) -> None:
        self._staging.path(FIRMWARE)
        await self.check_conditions()

    async def write(self, checksum: bytes) -> None:
        """Returns once the flash is written and verified. Any failure is the one NRC that flash tools know for it."""
        if checksum and len(checksum) not in _CHECKSUMS:
            raise Negative(Nrc.WRONG_LENGTH, "give a CRC-32 of 4 bytes, a SHA-256 of 32 bytes, or nothing")
        path, self._writing = self._staging.path(FIRMWARE), True
        try:
            found = await asyncio.to_thread(_checksums, path)
            if checksum and checksum != (due := found[len(checksum)]):
                kind = _CHECKSUMS[len(checksum)]
                raise BadArgument(f"the downloaded image's {kind} is {due.hex()}; the flash is untouched")
            await self._hub.perform("firmware_update", {"path": str(path), "sha256": found[32].hex()})
        except Refused as error:
            raise Negative(Nrc.STORING_FAILED, str(error)) from error
        finally:
            self._writing = False
            self._tidy_up()

    @property
    def _updating(self) -> bool:
        return self._writing or self._hub.requests.resolve().update or self._hub.snapshot.state is State.UPDATING

    def _tidy_up(self) -> None:
        if self._session is Session.DEFAULT:
            self._staging.discard()

    async def _ask(self, operation: str) -> Json:
        with as_negative():
            return await self._hub.perform(operation)


def _refusal(obstacle: str) -> Negative:
    return Negative(_NRCS.get(obstacle, Nrc.CONDITIONS_NOT_MET), f"an update cannot begin: {obstacle}")


def _checksums(path: Path) -> dict[int, bytes]:
    crc, sha256 = 0, hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 16):
            crc = zlib.crc32(block, crc)
            sha256.update(block)
    return {4: crc.to_bytes(4), 32: sha256.digest()}
