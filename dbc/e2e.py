"""AUTOSAR end-to-end protection, profiles 1, 2, 5 and 11. Offsets count bits from the lowest one of byte 0."""

from binascii import crc_hqx
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import ClassVar, Literal

COUNTER_VALUES = 15  # of profiles 1 and 11, which never send the nibble's sixteenth value
MAX_DELTA_COUNTER = 3  # by default, two frames in a row may be lost

Mode = Literal["both", "alt", "low", "nibble"]


def _crc_table(polynomial: int) -> bytes:
    def of_byte(value: int) -> int:
        for _ in range(8):
            value = (value << 1 ^ (polynomial if value & 0x80 else 0)) & 0xFF
        return value

    return bytes(map(of_byte, range(256)))


_TABLE_1D, _TABLE_2F = _crc_table(0x1D), _crc_table(0x2F)


def _crc(table: bytes, crc: int, data: bytes) -> int:
    for byte in data:
        crc = table[crc ^ byte]
    return crc


def crc8(data: bytes) -> int:
    """SAE J1850's polynomial from 00 with no final XOR, which is what the profile's chained library calls come to."""
    return _crc(_TABLE_1D, 0, data)


class _J1850:
    """Profiles 1 and 11 differ only in the ways that the data ID may enter the CRC."""

    __slots__ = ()
    counter_values: ClassVar[int] = COUNTER_VALUES
    data_id: int
    crc_offset: int
    counter_offset: int
    nibble_offset: int

    @property
    def _mode(self) -> Mode:
        raise NotImplementedError

    @property
    def bits(self) -> list[int]:
        """The bits of a frame that the protection takes."""
        spans = [(self.crc_offset, 8), (self.counter_offset, 4), (self.nibble_offset, 4 * (self._mode == "nibble"))]
        return [bit for first, count in spans for bit in range(first, first + count)]

    def protect(self, data: bytes, counter: int) -> bytes:
        """`data` with the CRC and with `counter`, which may count on for ever."""
        frame = bytearray(data)
        _set_nibble(frame, self.counter_offset, counter % COUNTER_VALUES)
        if self._mode == "nibble":
            _set_nibble(frame, self.nibble_offset, self.data_id >> 8 & 0xF)
        frame[self.crc_offset // 8] = self._crc(bytes(frame), counter % COUNTER_VALUES)
        return bytes(frame)

    def counter(self, data: bytes) -> int | None:
        """The frame's counter, or None if its CRC or data ID is wrong."""
        if self._mode == "nibble" and _nibble(data, self.nibble_offset) != self.data_id >> 8 & 0xF:
            return None
        counter = _nibble(data, self.counter_offset)
        return counter if data[self.crc_offset // 8] == self._crc(data, counter) else None

    def payload(self, data: bytes) -> bytes:
        """`data` with CRC and counter zeroed."""
        frame = bytearray(data)
        frame[self.crc_offset // 8] = 0
        _set_nibble(frame, self.counter_offset, 0)
        return bytes(frame)

    def _crc(self, data: bytes, counter: int) -> int:
        low, high = self.data_id & 0xFF, self.data_id >> 8
        match self._mode:
            case "both":
                data_id = [low, high]
            case "nibble":
                data_id = [low, 0]
            case mode:
                data_id = [high if mode == "alt" and counter % 2 else low]
        position = self.crc_offset // 8
        return crc8(bytes(data_id) + data[:position] + data[position + 1 :])


@dataclass(frozen=True, slots=True)
class Profile1(_J1850):
    data_id: int
    mode: Mode = "both"
    crc_offset: int = 0
    counter_offset: int = 8
    nibble_offset: int = 12

    @property
    def _mode(self) -> Mode:
        return self.mode


@dataclass(frozen=True, slots=True)
class Profile11(_J1850):
    data_id: int
    nibble_mode: bool = False  # bits 8 to 11 of the data ID travel in the frame instead of entering the CRC
    crc_offset: int = 0
    counter_offset: int = 8
    nibble_offset: int = 12

    @property
    def _mode(self) -> Mode:
        return "nibble" if self.nibble_mode else "both"


@dataclass(frozen=True, slots=True)
class Profile2:
    """The CRC is byte 0 and the counter the low nibble of byte 1. The counter picks one of the 16 data IDs."""

    data_ids: bytes
    counter_values: ClassVar[int] = 16

    @property
    def bits(self) -> list[int]:
        return list(range(12))

    def protect(self, data: bytes, counter: int) -> bytes:
        body = bytes([data[1] & 0xF0 | counter % 16]) + data[2:]
        return bytes([self._crc(body)]) + body

    def counter(self, data: bytes) -> int | None:
        return data[1] & 0xF if data[0] == self._crc(data[1:]) else None

    def _crc(self, body: bytes) -> int:
        return _crc(_TABLE_2F, 0xFF, body + bytes([self.data_ids[body[0] & 0xF]])) ^ 0xFF


@dataclass(frozen=True, slots=True)
class Profile5:
    """Two bytes of CRC at `offset`, then one byte of counter."""

    data_id: int
    offset: int = 0
    counter_values: ClassVar[int] = 256

    @property
    def bits(self) -> list[int]:
        return list(range(self.offset, self.offset + 24))

    def protect(self, data: bytes, counter: int) -> bytes:
        position = self.offset // 8
        before, after = data[:position], bytes([counter % 256]) + data[position + 3 :]
        return before + self._crc(before + after) + after

    def counter(self, data: bytes) -> int | None:
        position = self.offset // 8
        intact = data[position : position + 2] == self._crc(data[:position] + data[position + 2 :])
        return data[position + 2] if intact else None

    def _crc(self, body: bytes) -> bytes:
        return crc_hqx(body + self.data_id.to_bytes(2, "little"), 0xFFFF).to_bytes(2, "little")


Profile = Profile1 | Profile2 | Profile5 | Profile11


class Verdict(Enum):
    OK = auto()
    CORRUPT = auto()
    REPEATED = auto()
    WRONG_SEQUENCE = auto()
    UNTRUSTED = auto()  # sound in itself, but too soon after a bad one


class Receiver:
    """Judges one message's frames. The first may have any counter.

    The counter may step by up to `max_step`. After a bad frame, the first to be OK is the `good_frames`-th good one in
    a row.
    """

    def __init__(self, profile: Profile, max_step: int = MAX_DELTA_COUNTER, good_frames: int = 1) -> None:
        self._profile = profile
        self._counter = lru_cache(maxsize=16)(profile.counter)  # most frames repeat with their counters
        self._max_step = max_step
        self._good_frames = good_frames
        self._last: int | None = None
        self._owed = 0

    def check(self, data: bytes) -> Verdict:
        verdict = self._judge(data)
        self._owed = max(self._owed - 1, 0) if verdict is Verdict.OK else self._good_frames
        return Verdict.UNTRUSTED if verdict is Verdict.OK and self._owed else verdict

    def resynchronise(self) -> None:
        """Let the next frame have any counter, because the sender may have restarted."""
        self._last = None

    def _judge(self, data: bytes) -> Verdict:
        counter, values = self._counter(bytes(data)), self._profile.counter_values
        if counter is None:
            return Verdict.CORRUPT
        if counter >= values:
            return Verdict.WRONG_SEQUENCE
        step = 1 if self._last is None else (counter - self._last) % values
        self._last = counter
        if step == 0:
            return Verdict.REPEATED
        return Verdict.OK if step <= self._max_step else Verdict.WRONG_SEQUENCE


def _nibble(data: bytes, offset: int) -> int:
    return data[offset // 8] >> offset % 8 & 0xF


def _set_nibble(data: bytearray, offset: int, value: int) -> None:
    data[offset // 8] = data[offset // 8] & ~(0xF << offset % 8) | value << offset % 8
