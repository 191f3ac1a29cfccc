"""ISO-TP (ISO 15765-2) with normal addressing, on classic and FD frames."""

from collections import deque
from collections.abc import Callable
from math import inf
from typing import NamedTuple

SendFrame = Callable[[bytes], bool]
"""Hands one frame's data to the bus. False means that it was not taken, and it is offered again."""

_SINGLE, _FIRST, _CONSECUTIVE, _FLOW = range(4)
_GO_ON, _WAIT, _OVERFLOW = range(3)
_FD_LENGTHS = (12, 16, 20, 24, 32, 48, 64)
_MAX_SHORT_TOTAL = 0xFFF
_MAX_QUEUED = 4
_BURST_FRAMES = 64  # a long message must not keep the caller from its other work
_RETRY_S = 0.002


class Settings(NamedTuple):
    frame_bytes: int = 8  # of frames sent: 8, or an FD length. Frames of any length are received
    pad: bool = True  # FD frames are filled to the next valid length regardless
    padding_byte: int = 0xCC
    block_size: int = 0
    st_min_s: float = 0.0
    max_message_bytes: int = _MAX_SHORT_TOTAL
    max_waits: int = 10  # flow control waits in a row that a peer may ask for
    timeout_s: float = 1.0  # N_As, N_Ar, N_Bs and N_Cr
    require_padding: bool = False  # ignore frames of fewer than 8 bytes


def st_min_seconds(code: int) -> float:
    if 0xF1 <= code <= 0xF9:
        return (code - 0xF0) / 10_000
    return min(code, 0x7F) / 1000  # reserved values count as the longest gap


def st_min_code(gap_s: float) -> int:
    """The shortest gap on the wire that is at least `gap_s`."""
    for code in (0, *range(0xF1, 0xFA), *range(1, 0x80)):
        if st_min_seconds(code) >= gap_s - 1e-9:
            return code
    raise ValueError(f"STmin cannot exceed 127 ms, but {gap_s} s was asked for")


class Transport:
    """One end of a connection. After any call, call `poll`; and call it again at `deadline`."""

    def __init__(self, settings: Settings, send_frame: SendFrame) -> None:
        if settings.frame_bytes not in (8, *_FD_LENGTHS):
            raise ValueError(f"no CAN frame has {settings.frame_bytes} bytes")
        self.settings = settings
        self._send_frame = send_frame
        self._receiver = _Receiver(settings, self._put)
        self._sender = _Sender(settings, self._put)

    @property
    def sending(self) -> bool:
        return bool(self._sender.queue)

    @property
    def receiving(self) -> bool:
        return self._receiver.total > 0

    @property
    def deadline(self) -> float:
        """When `poll` next has work; infinite when idle."""
        return min(self._receiver.due, self._receiver.expiry, self._sender.due, self._sender.expiry)

    def receive(self, frame: bytes, now: float, *, functional: bool = False) -> bytes | None:
        """The message that this frame completes, if any. A functional frame never disturbs a physical transfer."""
        if len(frame) < (8 if self.settings.require_padding else 1):
            return None
        kind = frame[0] >> 4
        if kind == _SINGLE:
            message = _single_frame_payload(frame)
            if message and not functional:
                self._receiver.drop()
            return message
        if functional:
            return None
        if kind == _CONSECUTIVE:
            return self._receiver.consecutive(frame, now)
        if kind == _FIRST:
            self._receiver.first(frame, now)
        elif kind == _FLOW:
            self._sender.flow_control(frame, now)
        return None

    def send(self, message: bytes, now: float) -> bool:
        """Send a message, or queue it behind those in progress. False if too many wait already."""
        if not 0 < len(message) <= self.settings.max_message_bytes:
            raise ValueError(f"a message has 1 to {self.settings.max_message_bytes} bytes, not {len(message)}")
        queue = self._sender.queue
        if not queue and len(message) <= 7 and self._put(len(message).to_bytes() + message):  # as most replies do
            return True
        if len(queue) >= _MAX_QUEUED:
            return False
        queue.append(message)
        if len(queue) == 1:
            self._sender.begin(now)
        return True

    def abandon(self, now: float) -> None:
        """Give up a segmented message that is partly sent, and those that wait behind it."""
        if self._sender.offset:
            while self._sender.queue:
                self._sender.end(now)

    def poll(self, now: float) -> None:
        """Run the timers and send the frames that are due."""
        self._receiver.poll(now)
        self._sender.poll(now)

    def _put(self, frame: bytes) -> bool:
        length = len(frame)
        if length > 8:
            length = next(valid for valid in _FD_LENGTHS if valid >= length)
        elif self.settings.pad:
            length = 8
        return self._send_frame(frame.ljust(length, self.settings.padding_byte.to_bytes()))


def _single_capacity(frame_bytes: int) -> int:
    return 7 if frame_bytes <= 8 else frame_bytes - 2


def _single_frame_payload(frame: bytes) -> bytes | None:
    if len(frame) <= 8:
        length, start = frame[0], 1
    elif frame[0] == 0 and frame[1] > 7:  # the long form is only for what the short one cannot carry
        length, start = frame[1], 2
    else:
        return None
    return frame[start : start + length] if 0 < length <= len(frame) - start else None


class _Receiver:
    def __init__(self, settings: Settings, put: SendFrame) -> None:
        self._settings = settings
        self._put = put
        self._flow_tail = bytes([settings.block_size, st_min_code(settings.st_min_s)])
        self._frame_bytes = self._count = 0
        self.drop()

    def drop(self) -> None:
        self.total = 0
        self._data = bytearray()
        self.due = self.expiry = inf  # of the flow control to send; of N_Ar or N_Cr

    def first(self, frame: bytes, now: float) -> None:
        if len(frame) < 8:
            return
        total, start = int.from_bytes(frame[:2]) & _MAX_SHORT_TOTAL, 2
        if total == 0:
            total, start = int.from_bytes(frame[2:6]), 6
        if total <= (_single_capacity(len(frame)) if start == 2 else _MAX_SHORT_TOTAL):
            return
        self.drop()
        if total <= self._settings.max_message_bytes:
            self.total, self._frame_bytes, self._count = total, len(frame), 0
            self._data += frame[start:]
        self.due, self.expiry = now, now + self._settings.timeout_s

    def consecutive(self, frame: bytes, now: float) -> bytes | None:
        missing = self.total - len(self._data)
        if not missing or not min(missing + 1, self._frame_bytes) <= len(frame) <= self._frame_bytes:
            return None
        self._count += 1
        if now >= self.expiry or frame[0] & 0x0F != self._count & 0x0F:
            self.drop()
            return None
        self._data += frame[1 : missing + 1]
        if len(self._data) == self.total:
            message = bytes(self._data)
            self.drop()
            return message
        self.expiry = now + self._settings.timeout_s
        if self._settings.block_size and self._count % self._settings.block_size == 0:
            self.due = now
        return None

    def poll(self, now: float) -> None:
        if now >= self.expiry:
            self.drop()
        elif now >= self.due:
            if not self._put(bytes([_FLOW << 4 | (_GO_ON if self.total else _OVERFLOW)]) + self._flow_tail):
                self.due = now + _RETRY_S
            elif self.total:
                self.due, self.expiry = inf, now + self._settings.timeout_s
            else:
                self.drop()


class _Sender:
    def __init__(self, settings: Settings, put: SendFrame) -> None:
        self._settings = settings
        self._put = put
        self.queue: deque[bytes] = deque()
        self.offset = 0  # into the message at the head of the queue
        self.due = self.expiry = inf  # of the next frame, infinite while a flow control is awaited; of N_As or N_Bs
        self._count = self._waits = 0
        self._left_in_block = inf
        self._gap_s = 0.0
        self._last_consecutive = -inf

    def begin(self, now: float) -> None:
        self._count = self._waits = 0
        self._left_in_block = 1  # a flow control follows the first frame
        self._last_consecutive = -inf
        self._schedule(now)

    def end(self, now: float) -> None:
        self.queue.popleft()
        self.offset = 0
        self.due = self.expiry = inf
        if self.queue:
            self.begin(now)

    def flow_control(self, frame: bytes, now: float) -> None:
        if len(frame) < 3 or not self.offset or self._left_in_block or now >= self.expiry:
            return
        status = frame[0] & 0x0F
        if status == _GO_ON:
            self._waits, self._left_in_block, self._gap_s = 0, frame[1] or inf, st_min_seconds(frame[2])
            self._schedule(max(now, self._last_consecutive + self._gap_s))
        elif status == _WAIT and self._waits < self._settings.max_waits:
            self._waits += 1
            self.expiry = now + self._settings.timeout_s
        else:
            self.end(now)

    def poll(self, now: float) -> None:
        if now >= self.expiry:
            self.end(now)
        for _ in range(_BURST_FRAMES):
            if now < self.due:
                return
            message = self.queue[0]
            header = self._header(len(message))
            stop = self.offset + self._settings.frame_bytes - len(header)
            if not self._put(header + message[self.offset : stop]):
                self.due = now + _RETRY_S
            elif stop >= len(message):
                self.end(now)
            else:
                self._advance(stop, now)

    def _header(self, total: int) -> bytes:
        if self.offset:
            return bytes([_CONSECUTIVE << 4 | self._count & 0x0F])
        if total <= _single_capacity(self._settings.frame_bytes):
            return total.to_bytes(1 if total <= 7 else 2)
        if total <= _MAX_SHORT_TOTAL:
            return (_FIRST << 12 | total).to_bytes(2)
        return bytes([_FIRST << 4, 0]) + total.to_bytes(4)

    def _advance(self, offset: int, now: float) -> None:
        if self.offset:
            self._last_consecutive = now
        self.offset = offset
        self._count += 1
        self._left_in_block -= 1
        if self._left_in_block:
            self._schedule(now + self._gap_s)
        else:
            self.due, self.expiry = inf, now + self._settings.timeout_s

    def _schedule(self, due: float) -> None:
        self.due, self.expiry = due, due + self._settings.timeout_s
