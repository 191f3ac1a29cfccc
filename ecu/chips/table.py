"""A controller's commands as data."""

import struct
from typing import Any, NamedTuple

from ecu.chips.board import ChipError


class Rejected(ChipError):
    """The controller heard a command and declined it. `code` is its own number for the cause."""

    def __init__(self, name: str, code: int, cause: str) -> None:
        super().__init__(f"the controller rejected {name}: {cause}")
        self.code = code


class Command(NamedTuple):
    """Layouts are in `struct` notation, little-endian. A `layout` of None stands for raw bytes of any length."""

    opcode: int
    layout: str | None = ""  # of a write's payload, and of a read's reply
    query: str = ""  # of a read's parameters
    written: str | None = None  # of a write's payload, where that is unlike the reply

    @property
    def size(self) -> int:
        return struct.calcsize(f"<{self.layout}")

    def pack(self, *values: Any) -> bytes:
        return bytes(*values) if self.layout is None else struct.pack(f"<{self.written or self.layout}", *values)

    def pack_query(self, *values: int) -> bytes:
        return struct.pack(f"<{self.query}", *values)

    def unpack(self, reply: bytes) -> tuple[Any, ...]:
        return (reply,) if self.layout is None else struct.unpack(f"<{self.layout}", reply)
