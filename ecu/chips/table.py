"""A controller's commands as data."""

import struct
from typing import Any, NamedTuple


class Command(NamedTuple):
    """Layouts are in `struct` notation, little-endian. A `layout` of None stands for raw bytes of any length."""

    opcode: int
    layout: str | None = ""  # of a write's payload, and of a read's reply
    query: str = ""  # of a read's parameters

    @property
    def size(self) -> int:
        return struct.calcsize(f"<{self.layout}")

    def pack(self, *values: Any) -> bytes:
        return bytes(*values) if self.layout is None else struct.pack(f"<{self.layout}", *values)

    def pack_query(self, *values: int) -> bytes:
        return struct.pack(f"<{self.query}", *values)

    def unpack(self, reply: bytes) -> tuple[Any, ...]:
        return (reply,) if self.layout is None else struct.unpack(f"<{self.layout}", reply)
