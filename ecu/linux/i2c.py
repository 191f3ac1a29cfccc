"""I2C through i2c-dev's combined transfers, which have no 32-byte limit."""

import errno
import fcntl
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from smbus2 import I2cFunc, SMBus, i2c_msg
from smbus2.smbus2 import I2C_RDWR, I2C_SLAVE, i2c_rdwr_ioctl_data

from ecu.chips.board import ChipError, Query
from ecu.linux.devices import opening, reason
from ecu.linux.worker import Overdue, Step, Worker
from ecu.model.errors import InputError
from ecu.model.faults import Fault

_BYTE_S = 9 / 100_000  # eight bits and the acknowledge at 100 kHz


class LinuxI2c:
    """A series reads HOST_IRQ in the bus's thread. If that read hangs, a spare thread takes the bus over.

    PROJ_ON may well hang with it, on the same GPIO chip, and the bus is then the only way to put the LEDs out.
    """

    def __init__(
        self, key: str, path: Path, file: int, worker: Worker, spare: Worker, host_irq: Callable[[], bool]
    ) -> None:
        self._key, self._path, self._file = key, path, file
        self._worker, self._spare, self._host_irq = worker, spare, host_irq

    async def transfer(self, address: int, write: bytes, read_count: int = 0) -> bytes:
        try:
            return await self._worker.call(
                partial(_exchange, self._file, address, write, read_count), (len(write) + read_count) * _BYTE_S
            )
        except OSError as error:
            raise _failure(address, error) from None

    async def transfer_each(self, address: int, queries: Sequence[Query], host_irq: bool | None = None) -> list[bytes]:
        replies: list[bytes] = []
        at_the_pin = False

        def look() -> bool:
            nonlocal at_the_pin
            at_the_pin = True
            level = self._host_irq()
            at_the_pin = False
            return level == host_irq

        def ask(query: Query) -> bool:
            replies.append(_exchange(self._file, address, query.write, query.read_count))
            return query.is_usual(replies[-1])

        steps: list[Step] = [(partial(ask, each), (len(each.write) + each.read_count) * _BYTE_S) for each in queries]
        if host_irq is not None:
            if self._spare.stuck:
                return []
            steps.insert(0, (look, 0.0))
        try:
            await self._worker.call_each(steps)
        except OSError as error:
            if not at_the_pin:
                raise _failure(address, error) from None
            self._worker, self._spare = self._spare, self._worker
            raise ChipError(f"board.host_irq: {reason(error)}", Fault.PIN_ERROR) from None
        return replies

    def claim(self, address: int) -> None:
        """Against other daemons, and kernel drivers, for which a combined transfer does not check."""
        where = f"address 0x{address:02X} on {self._path}"
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, address)
        except (BlockingIOError, PermissionError):
            raise InputError(f"{self._key}: another dlp-ecu is using {where}") from None
        try:
            fcntl.ioctl(self._file, I2C_SLAVE, address)
        except OSError as error:
            if error.errno == errno.EBUSY:
                advice = 'unbind it, or if it is the sensor\'s, set sensor.route = "hwmon"'
                raise InputError(f"{self._key}: a kernel driver is using {where}; {advice}") from None


def _failure(address: int, error: OSError) -> ChipError:
    fault = Fault.I2C_HUNG if isinstance(error, Overdue) else Fault.I2C_ERROR
    return ChipError(f"I2C address 0x{address:02X}: {reason(error)}", fault)


def _exchange(file: int, address: int, write: bytes, read_count: int) -> bytes:
    """smbus2's own call drops the count, and a read that was never made would pass for zeros."""
    messages = [i2c_msg.write(address, write)] if write or not read_count else []
    if read_count:
        messages.append(i2c_msg.read(address, read_count))
    request = i2c_rdwr_ioctl_data.create(*messages)  # type: ignore[arg-type]  # its stub is wrong
    done = fcntl.ioctl(file, I2C_RDWR, request)
    if done != len(messages):
        raise OSError(f"the adapter carried out {done} of {len(messages)} messages")
    return bytes(messages[-1]) if read_count else b""


@contextmanager
def open_i2c(key: str, path: Path, address: int, timeout_s: float, host_irq: Callable[[], bool]) -> Iterator[LinuxI2c]:
    """Also claims `address`. Projectors at other addresses may share the bus."""
    with closing(SMBus()) as bus:
        with opening(key, path, "I2C bus"):
            bus.open(str(path))
        if not bus.funcs & I2cFunc.I2C:
            raise InputError(f"{key}: {path} is an SMBus-only adapter; the chipset needs plain I2C transfers")
        assert bus.fd is not None
        with Worker(key, timeout_s) as worker, Worker(key, timeout_s) as spare:
            i2c = LinuxI2c(key, path, bus.fd, worker, spare, host_irq)
            i2c.claim(address)
            yield i2c
