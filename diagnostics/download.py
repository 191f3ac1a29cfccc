"""Services 34, 36 and 37: one download at a time, in numbered blocks."""

from diagnostics.application import Application, Catalogue, Job
from diagnostics.codes import Negative, Nrc, require


class Download:
    def __init__(self, catalogue: Catalogue, application: Application, max_message_bytes: int) -> None:
        self._regions = catalogue.regions
        self._application = application
        self._max_block_bytes = min(max_message_bytes, 0xFFFF)  # counts the service ID and the block counter
        self._size = 0  # 0 while no transfer is open
        self._received = self._blocks = 0

    def request(self, data: bytes, unlocked: bool) -> Job:
        require(len(data) >= 4, Nrc.WRONG_LENGTH)
        size_bytes, address_bytes = divmod(data[1], 16)
        require(data[0] == 0 and 1 <= size_bytes <= 4 and 1 <= address_bytes <= 4, Nrc.OUT_OF_RANGE)
        require(len(data) == 2 + address_bytes + size_bytes, Nrc.WRONG_LENGTH)
        region, size = self._regions.get(int.from_bytes(data[2:-size_bytes])), int.from_bytes(data[-size_bytes:])
        if region is None:
            raise Negative(Nrc.OUT_OF_RANGE)
        if not 0 < size <= region.max_bytes:
            raise Negative(Nrc.OUT_OF_RANGE, f"{region.name} takes 1 to {region.max_bytes} bytes, not {size}")
        require(unlocked, Nrc.LOCKED)
        if self._size:
            raise Negative(Nrc.CONDITIONS_NOT_MET, "a download is open already")

        async def begin() -> bytes:
            await self._application.open_download(region, size)
            self._size, self._received, self._blocks = size, 0, 0
            return b"\x20" + self._max_block_bytes.to_bytes(2)

        return begin

    def transfer(self, data: bytes) -> bytes | Job:
        require(data, Nrc.WRONG_LENGTH)
        require(self._size, Nrc.OUT_OF_SEQUENCE)
        counter, block = data[:1], data[1:]
        if block and self._blocks and counter[0] == self._blocks & 0xFF:
            return counter  # the tester missed our reply and sent the block again
        require(self._received < self._size, Nrc.OUT_OF_SEQUENCE)
        require(0 < len(block) <= self._max_block_bytes - 2, Nrc.WRONG_LENGTH)
        require(counter[0] == (self._blocks + 1) & 0xFF, Nrc.WRONG_BLOCK_COUNTER)
        require(self._received + len(block) <= self._size, Nrc.TRANSFER_SUSPENDED)

        async def write() -> bytes:
            await self._application.write_download(self._received, block)
            self._received += len(block)
            self._blocks += 1
            return counter

        return write

    def exit(self, data: bytes) -> bytes:
        require(not data, Nrc.WRONG_LENGTH)
        require(self._size and self._received == self._size, Nrc.OUT_OF_SEQUENCE)
        self._size = 0
        self._application.close_download(complete=True)
        return b""

    def abort(self) -> None:
        if self._size:
            self._size = 0
            self._application.close_download(complete=False)
