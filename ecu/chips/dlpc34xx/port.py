"""DLPC34xx commands on the I2C bus."""

from functools import cache

from ecu.chips.board import I2c, Query
from ecu.chips.device import Device
from ecu.chips.dlpc34xx.commands import COMMANDS, pack, size, unpack
from ecu.chips.table import Rejected

_ERRORS = (
    "unknown command",
    "bad value",
    "processing error",
    "batch file error",
    "wrong read length",
    "wrong length",
    "bus timeout",
)
_WRONG_LENGTH = 1 << _ERRORS.index("wrong length")
_I2C_PORT = 2


def _request(name: str, *query: int) -> bytes:
    command = COMMANDS[name]
    assert command.read is not None
    return bytes((command.read,)) + pack(command.query, *query)


def _reply_layout(name: str) -> str:
    return f"{COMMANDS[name].layout} {COMMANDS[name].more}"


@cache
def _queries(names: tuple[str, ...]) -> list[Query]:
    return [half for name in names for half in (Query(_request(name)), Query(b"", size(_reply_layout(name))))]


class Port:
    def __init__(self, i2c: I2c, address: int, max_bytes: int | None = None) -> None:
        self.max_bytes = max_bytes  # of a write, if the adapter is known to have a limit
        self._device = Device(i2c, address)

    async def read_ahead(self, names: tuple[str, ...], host_irq: bool) -> bool:
        """Make these reads in one series, if HOST_IRQ has that level. They must be the next ones."""
        return await self._device.read_ahead(_queries(names), host_irq)

    async def read(self, name: str, *query: int) -> tuple[int, ...]:
        layout = _reply_layout(name)
        return unpack(layout, await self.read_bytes(name, size(layout), *query))

    async def read_bytes(self, name: str, count: int, *query: int) -> bytes:
        """With a STOP between request and reply, as TI's own hosts have it."""
        await self._device.transfer(_request(name, *query))
        return await self._device.transfer(b"", count)

    async def write(self, name: str, *values: int) -> None:
        """The controller acknowledges whatever it is sent. `set` also asks whether it agreed."""
        await self.write_bytes(name, pack(COMMANDS[name].layout or "", *values))

    async def write_bytes(self, name: str, payload: bytes) -> None:
        opcode = COMMANDS[name].write
        assert opcode is not None
        await self._device.transfer(bytes((opcode,)) + payload)

    async def try_transfer(self, payload_bytes: int) -> None:
        """A read with that many parameters too many, which the controller drops."""
        await self._device.transfer(_request("version") + bytes(payload_bytes))
        await self.read("communication_status", _I2C_PORT)  # reading clears its complaint

    async def set(self, name: str, *values: int) -> None:
        await self.read("communication_status", _I2C_PORT)  # reading clears older errors
        await self.write(name, *values)
        errors, _ = await self.read("communication_status", _I2C_PORT)
        if errors:
            raise Rejected(name, errors, ", ".join(text for bit, text in enumerate(_ERRORS) if errors >> bit & 1))

    async def set_either(self, name: str, other: str, *values: int) -> bool:
        """For a command whose length depends on the firmware. True if it took the `other` form."""
        try:
            await self.set(name, *values)
        except Rejected as error:
            if error.code != _WRONG_LENGTH:
                raise
            await self.set(other, *values)
            return True
        return False
