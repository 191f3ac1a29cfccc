"""socketcand's text protocol, as far as raw mode goes. No I/O."""

import re

from ecu.links.frames import Frame

MAX_ELEMENT_BYTES = 256  # sending 64 bytes takes 212
_ELEMENT = re.compile(rb"<([^<>]{0,%d})>" % (MAX_ELEMENT_BYTES - 2))
_SEND = re.compile(rb" *send +([0-9A-Fa-f]{1,8}) +([0-9A-Fa-f]{1,2})((?: +[0-9A-Fa-f]{1,2})*) *")
_FRAME = re.compile(rb" *frame +([0-9A-Fa-f]{1,8}) +[0-9.]+( [0-9A-Fa-f ]*|)")


class Splitter:
    """Cuts a stream into what stands between `<` and `>`. All else, and an overlong element, is skipped."""

    def __init__(self) -> None:
        self.rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        text = self.rest + data
        start = text.rfind(b"<")
        unfinished = start > text.rfind(b">") and len(text) - start < MAX_ELEMENT_BYTES
        self.rest = text[start:] if unfinished else b""
        return _ELEMENT.findall(text)


def parse_send(element: bytes) -> Frame | None:
    """A client's `send ID LENGTH BYTE...`. Bytes may have one digit."""
    if not (match := _SEND.fullmatch(element)):
        return None
    data = bytes([int(byte, 16) for byte in match[3].split()])
    # python-can writes the length in hexadecimal, socketcand's own description in decimal.
    if int(match[2], 16) != len(data) and match[2] != b"%d" % len(data):
        return None
    return _frame(match[1], data)


def parse_frame(element: bytes) -> Frame | None:
    """A server's `frame ID TIME DATA`."""
    match = _FRAME.fullmatch(element)
    try:
        return _frame(match[1], bytes.fromhex(match[2].decode())) if match else None
    except ValueError:  # half a byte
        return None


def _frame(digits: bytes, data: bytes) -> Frame | None:
    can_id = int(digits, 16)
    extended = len(digits) == 8
    if can_id >> (29 if extended else 11) or len(data) > 64:
        return None
    return Frame(can_id, data, extended, fd=len(data) > 8)  # the protocol has no FD flag


def format_send(frame: Frame) -> bytes:
    return f"< send {_id(frame)} {len(frame.data):X} {frame.data.hex(' ').upper()} >".encode()


def format_frame(frame: Frame, time_s: float) -> bytes:
    """An empty frame comes out with two spaces before `>`, which python-can needs."""
    return f"< frame {_id(frame)} {time_s:.6f} {frame.data.hex().upper()} >".encode()


def _id(frame: Frame) -> str:
    return f"{frame.can_id:08X}" if frame.extended else f"{frame.can_id:03X}"
