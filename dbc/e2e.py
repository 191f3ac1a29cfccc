"""AUTOSAR end-to-end protection, profile 11."""

from dataclasses import dataclass
from enum import Enum, auto

COUNTER_VALUES = 15  # the nibble's sixteenth value is never sent
MAX_DELTA_COUNTER = 3  # two frames in a row may be lost


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = (value << 1 ^ (0x1D if value & 0x80 else 0)) & 0xFF
    return value


_TABLE = bytes(map(_crc_of_byte, range(256)))


def crc8(data: bytes) -> int:
    """SAE J1850's polynomial from 00 with no final XOR, which is what the profile's chained library calls come to."""
    crc = 0
    for byte in data:
        crc = _TABLE[crc ^ byte]
    return crc


@dataclass(frozen=True, slots=True)
class Profile11:
    """Offsets count bits from the least significant one of byte 0."""

    data_id: int
    nibble_mode: bool = False  # bits 8 to 11 of the data ID travel in the frame instead of entering the CRC
    crc_offset: int = 0
    counter_offset: int = 8
    nibble_offset: int = 12

    @property
    def bits(self) -> list[int]:
        """The bits of a frame that the protection takes."""
        spans = [(self.crc_offset, 8), (self.counter_offset, 4), (self.nibble_offset, 4 if self.nibble_mode else 0)]
        return [bit for first, count in spans for bit in range(first, first + count)]

    def protect(self, data: bytes, counter: int) -> bytes:
        """`data` with the CRC and with `counter`, which may count on for ever."""
        frame = bytearray(data)
        _set_nibble(frame, self.counter_offset, counter % COUNTER_VALUES)
        if self.nibble_mode:
            _set_nibble(frame, self.nibble_offset, self.data_id >> 8 & 0xF)
        frame[self.crc_offset // 8] = self._crc(bytes(frame))
        return bytes(frame)

    def counter(self, data: bytes) -> int | None:
        """The frame's counter, or None if its CRC or data ID is wrong."""
        if self.nibble_mode and _nibble(data, self.nibble_offset) != self.data_id >> 8 & 0xF:
            return None
        return _nibble(data, self.counter_offset) if data[self.crc_offset // 8] == self._crc(data) else None

    def payload(self, data: bytes) -> bytes:
        """`data` with CRC and counter zeroed."""
        frame = bytearray(data)
        frame[self.crc_offset // 8] = 0
        _set_nibble(frame, self.counter_offset, 0)
        return bytes(frame)

    def _crc(self, data: bytes) -> int:
        position = self.crc_offset // 8
        data_id = bytes([self.data_id & 0xFF, 0 if self.nibble_mode else self.data_id >> 8])
        return crc8(data_id + data[:position] + data[position + 1 :])


class Verdict(Enum):
    OK = auto()
    CORRUPT = auto()
    REPEATED = auto()
    WRONG_SEQUENCE = auto()


class Receiver:
    """Judges one message's frames. The first may have any counter, and a jump costs only the frame that jumps."""

    def __init__(self, profile: Profile11) -> None:
        self._profile = profile
        self._last: int | None = None

    def check(self, data: bytes) -> Verdict:
        counter = self._profile.counter(data)
        if counter is None:
            return Verdict.CORRUPT
        if counter >= COUNTER_VALUES:
            return Verdict.WRONG_SEQUENCE
        step = 1 if self._last is None else (counter - self._last) % COUNTER_VALUES
        self._last = counter
        if step == 0:
            return Verdict.REPEATED
        return Verdict.OK if step <= MAX_DELTA_COUNTER else Verdict.WRONG_SEQUENCE


def _nibble(data: bytes, offset: int) -> int:
    return data[offset // 8] >> offset % 8 & 0xF


def _set_nibble(data: bytearray, offset: int, value: int) -> None:
    data[offset // 8] = data[offset // 8] & ~(0xF << offset % 8) | value << offset % 8
