"""Updates the controller's flash."""

import asyncio
import hashlib
import logging
from pathlib import Path
from typing import Self

from pydantic import Field, StrictBytes, model_validator

from ecu.chips.flash import Stage
from ecu.config.base import Section
from ecu.core.hub import Json
from ecu.core.operations.flashing import LifeSupport, Writer, write_flash
from ecu.core.operations.jobs import Jobs
from ecu.core.operations.service import NoArguments
from ecu.core.operations.signature import MAX_SIGNATURE_BYTES, verifier
from ecu.core.operations.update_conditions import UpdateConditions
from ecu.model.errors import BadArgument, Refused
from ecu.model.faults import LATCHING, Fault
from ecu.model.raw_image import require_raw

log = logging.getLogger(__name__)


class Image(Section):
    sha256: str = Field(pattern="^[0-9a-fA-F]{64}$")
    path: Path | None = None
    data: StrictBytes | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.path is None) == (self.data is None):
            raise ValueError("give the image as path or as data")
        return self

    def load(self, max_bytes: int) -> bytes:
        """The whole image is in memory and checked before the flash is touched."""
        data = self.data or b""
        if self.path is not None:
            try:
                if not self.path.is_file():
                    raise BadArgument(f"{self.path}: not a file")
                with self.path.open("rb") as file:
                    data = file.read(max_bytes + 1)
            except OSError as error:
                raise BadArgument(f"{self.path}: {error.strerror}") from None
        if not 0 < len(data) <= max_bytes:
            raise BadArgument(f"an image for this controller has from 1 to {max_bytes} bytes")
        if hashlib.sha256(data).hexdigest() != self.sha256.lower():
            raise BadArgument("the image does not have the given SHA-256; the flash is unchanged")
        return data


def _family(part: str) -> tuple[Writer, int]:
    if part == "dlpc431":
        from ecu.chips.dlpc84xx import flash as dlpc84xx

        return dlpc84xx.program, dlpc84xx.MAX_BYTES
    from ecu.chips.dlpc34xx import flash as dlpc34xx

    return dlpc34xx.program, dlpc34xx.MAX_BYTES


def _explain(error: Refused, stage: Stage, life_support: LifeSupport | None) -> str:
    cause = str(error) if stage == "waiting" else f"the update failed while {stage}: {error}"
    if life_support is not None and life_support.active:
        return (
            f"{cause}. The controller is kept powered, since its flash holds no firmware. "
            "Run the update again, and do not stop the daemon or cut the power before it has succeeded"
        )
    if stage == "waiting":
        return cause
    if life_support is None:
        return f"{cause}. Run it again"
    return f"{cause}. The controller has stopped; if it does not boot again, write its flash with an SPI programmer"


def install(jobs: Jobs) -> None:
    chipset = jobs.hub.config.chipset
    key_file = chipset.firmware_key_file
    allowed = chipset.allow_firmware_update and (key_file is not None or chipset.allow_unsigned_firmware)
    writer, max_bytes = _family(jobs.part)
    verify = None if key_file is None else verifier(key_file)
    max_bytes += MAX_SIGNATURE_BYTES if verify else 0
    conditions = UpdateConditions(jobs.hub)
    life_support = None if jobs.part == "dlpc431" else LifeSupport(jobs)  # the DLPC431 has a boot ROM to fall back on
    status: Json = {"stage": "idle", "done_bytes": 0, "total_bytes": 0, "error": None}

    def progress(stage: Stage, done_bytes: int) -> None:
        status.update(stage=stage, done_bytes=done_bytes)

    async def update(image: Image) -> Json:
        if not allowed:
            raise Refused("firmware updates are off on this unit; see chipset.allow_firmware_update")
        with jobs.busy("a firmware update"):
            status.update(stage="waiting", done_bytes=0, total_bytes=0, error=None)
            try:
                data = await asyncio.to_thread(image.load, max_bytes)
                if verify:
                    data = await asyncio.to_thread(verify, data)
                require_raw(data)
                await conditions.require()
                status["total_bytes"] = len(data)
                log.info("writing %d bytes of firmware with SHA-256 %s", len(data), image.sha256)
                await write_flash(jobs, writer, data, progress, life_support)
            except Refused as error:
                cause = _explain(error, status["stage"], life_support)
                status.update(stage="failed", error=cause)
                log.error("%s", cause)
                raise type(error)(cause) from None
        progress("done", len(data))
        jobs.control.clear_latch(keep=LATCHING - {Fault.WRONG_CHIP})  # the wrong firmware looks like a wrong chip
        return {"bytes": len(data), "sha256": image.sha256.lower()}

    async def report(_: NoArguments) -> Json:
        return {"allowed": allowed, "max_bytes": max_bytes, "power_cut_is_fatal": life_support is not None, **status}

    jobs.hub.offer("firmware_update", Image, lambda image: jobs.to_the_end(update(image)))
    jobs.hub.offer("firmware_status", NoArguments, report)
