"""What the daemon's local socket and its client agree on.

A connection carries one request: a line of JSON with `operation`, `arguments` and `data_bytes`, then that many bytes.
The reply is a line with `result`, or with `error` and `bad_argument`. Hanging up first cancels the operation.
`status`, `light`, `picture_level` and `subscribe` are public, and docs/python-api.md describes them.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SOCKET_NAME = "local.sock"
MAX_LINE_BYTES = 1 << 20
MAX_DATA_BYTES = 64 << 20  # the largest flash that a controller takes
_MAX_ADDRESS_BYTES = 100


@contextmanager
def socket_address(state_dir: Path) -> Iterator[str]:
    """A name for the socket that fits into a socket address, however deep the folder lies."""
    if len(os.fsencode(state_dir / SOCKET_NAME)) <= _MAX_ADDRESS_BYTES:
        yield str(state_dir / SOCKET_NAME)
        return
    folder = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_NAME}"
    finally:
        os.close(folder)
