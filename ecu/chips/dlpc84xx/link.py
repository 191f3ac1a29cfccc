"""Carries DLPC84xx packets over I2C, and keeps host and controller in step (TI DLPU114A, 5.3 and 5.4).

The controller ignores START conditions. It takes whatever follows a broken packet for the rest of it, and only 750 ms
without a byte begins a new one. So after any exchange that did not end in a proper reply, nothing is sent.
"""

import asyncio
import math
from functools import partial

from ecu.chips.board import ChipError, I2c, Pins, Query, wait_for_level
from ecu.chips.device import Device
from ecu.chips.dlpc84xx import packets
from ecu.chips.dlpc84xx.commands import Corrections
from ecu.chips.table import Rejected
from ecu.config import Config
from ecu.model.faults import Fault

SILENCE_S = 0.8
_COMBINED_BYTES = 16  # the longest request that a CP2112 can follow with a read in the same transfer
_SLOW = frozenset({"execute", "look", "sequencer_enable", "erase_sector", "flash_data", "flash_checksum"})
_BUSY_POLL_S = 0.002

Reads = tuple[tuple[str, bytes], ...]  # each with its payload


class Link:
    """It outlives a boot, and so does what it has learnt of the controller's pace."""

    def __init__(self, config: Config, i2c: I2c, pins: Pins, corrections: Corrections) -> None:
        self.corrections = corrections
        self.commands = corrections.commands()
        self.answers_late = False  # a reply has been busy, so every request now waits for HOST_IRQ
        self._device, self._pins = Device(i2c, config.chipset.address or corrections.address), pins
        self._queries: dict[tuple[Reads, bool], list[Query]] = {}
        self._usual_timeout_s = config.board.io_timeout_s
        self.begin()

    def begin(self) -> None:
        """With each boot."""
        self.checksum = False  # the boot ROM ignores requests that carry one
        self.timeout_s = self._usual_timeout_s
        self._quiet_until_s: float | None = None

    @property
    def quiet_s(self) -> float:
        """For how much longer nothing may be sent."""
        if self._quiet_until_s is None:
            return 0.0
        return max(0.0, round(self._quiet_until_s - asyncio.get_running_loop().time(), 6))

    async def exchange(self, name: str, payload: bytes, *, read: bool, data_bytes: int | None) -> bytes:
        """With `data_bytes` None no reply is fetched."""
        if self._quiet_until_s is not None and self.quiet_s:
            raise ChipError(f"{name} was not sent, since the controller may take it for the rest of a broken command")
        destination = self.corrections.destination
        packet = packets.request(destination, self.commands[name].opcode, payload, read=read, checksum=self.checksum)
        try:
            if data_bytes is None:
                return await self._device.transfer(packet)
            reply = await self._ask(name, packet, packets.reply_size(data_bytes, checksum=self.checksum))
            return packets.reply_data(name, reply, destination, data_bytes)
        except BaseException as error:
            self._fall_silent(error)
            raise

    async def read_ahead(self, reads: Reads) -> bool:
        """Make these reads in one series. They must be the next exchanges, which judge the replies as their own."""
        if self.answers_late or self.quiet_s:
            return False
        if (key := (reads, self.checksum)) not in self._queries:
            self._queries[key] = [self._query(name, payload) for name, payload in reads]
        try:
            return await self._device.read_ahead(self._queries[key], self.corrections.host_irq_ready_high)
        except BaseException as error:
            if not (isinstance(error, ChipError) and error.fault is Fault.PIN_ERROR):
                self._fall_silent(error)
            raise

    def _query(self, name: str, payload: bytes) -> Query:
        command, destination = self.commands[name], self.corrections.destination
        return Query(
            packets.request(destination, command.opcode, payload, read=True, checksum=self.checksum),
            packets.reply_size(command.size, checksum=self.checksum),
            partial(packets.is_plain, destination, command.size),
        )

    def _fall_silent(self, error: BaseException) -> None:
        if not isinstance(error, Rejected) or error.code in packets.FRAMING_ERRORS:
            # A transfer that hangs may still send bytes at any time, so only a new boot ends that silence.
            hung = isinstance(error, ChipError) and error.fault is Fault.I2C_HUNG
            self._quiet_until_s = math.inf if hung else asyncio.get_running_loop().time() + SILENCE_S

    async def _ask(self, name: str, packet: bytes, size: int) -> bytes:
        """Nothing is to be read after a busy header, but Linux fixes a read's length beforehand.

        So wherever a reply may be late, it is read only once HOST_IRQ says that the command is done.
        """
        if self.answers_late or name in _SLOW or len(packet) > _COMBINED_BYTES:
            await self._device.transfer(packet)
        else:
            reply = await self._device.transfer(packet, size)
            if not packets.is_busy(reply):
                return reply
            self.answers_late = True
        clock, ready = asyncio.get_running_loop().time, self.corrections.host_irq_ready_high
        deadline_s = clock() + self.timeout_s
        while await wait_for_level(self._pins, "host_irq", ready, deadline_s):
            if not packets.is_busy(reply := await self._device.transfer(b"", size)):
                return reply
            if clock() >= deadline_s:
                break
            await asyncio.sleep(_BUSY_POLL_S)
        raise ChipError(f"the controller stays busy with {name}", Fault.I2C_HUNG)
