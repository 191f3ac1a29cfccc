"""One chip on an I2C bus, whose transfers can be made ahead so that the host waits once for all of them."""

from collections import deque
from collections.abc import Sequence

from ecu.chips.board import ChipError, I2c, Query, SeriesI2c


class Device:
    def __init__(self, i2c: I2c, address: int) -> None:
        self._i2c, self._address = i2c, address
        self._series = i2c if isinstance(i2c, SeriesI2c) else None
        self._ahead: deque[tuple[Query, bytes]] = deque()

    async def read_ahead(self, queries: Sequence[Query], host_irq: bool | None = None) -> bool:
        """Whether any were made, as by `transfer_each`. They must be the next calls of `transfer`, which gives them."""
        self._ahead.clear()
        if self._series is not None and queries:
            replies = await self._series.transfer_each(self._address, queries, host_irq)
            self._ahead.extend(zip(queries, replies, strict=False))
        return bool(self._ahead)

    async def transfer(self, write: bytes, read_count: int = 0) -> bytes:
        if not self._ahead:
            return await self._i2c.transfer(self._address, write, read_count)
        query, reply = self._ahead.popleft()
        if query[:2] != (write, read_count):
            self._ahead.clear()
            raise ChipError("a command was not sent, since replies that were read ahead have not been judged")
        return reply
