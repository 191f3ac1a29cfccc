"""The Python API to a daemon on this machine. docs/python-api.md describes it."""

import asyncio
import hashlib
import json
import os
import socket
from collections.abc import AsyncGenerator, Callable, Mapping, Sequence
from contextlib import aclosing, suppress
from pathlib import Path
from typing import Any

from ecu.links.local.protocol import MAX_DATA_BYTES, MAX_LINE_BYTES, socket_address
from ecu.model.errors import BadArgument, Refused
from ecu.model.faults import Fault
from ecu.model.values import State

__all__ = ["BadArgument", "Projector", "Refused", "Unreachable"]

Json = dict[str, Any]
_PROGRESS_S, _RETRY_S = 0.2, 0.1


class Unreachable(Refused):
    """No daemon answers in the state directory, or it went away during the call."""


class Projector:
    """Each call has a connection of its own, so calls may overlap and there is nothing to close."""

    def __init__(self, state_dir: str | os.PathLike[str]) -> None:
        self._folder = Path(state_dir)

    async def status(self) -> Json:
        return await self.perform("status")

    async def light(self, *, power: bool | None = None, brightness_pct: float | None = None) -> Json:
        return await self.perform("light", power=power, brightness_pct=brightness_pct)

    def changes(self) -> AsyncGenerator[Json, None]:
        """The status now, and whenever it changes. Raises Refused when the daemon stops or restarts."""
        return self._replies("subscribe", None, {})

    async def wait_for(self, state_or_code: str, timeout_s: float = 30.0) -> Json:
        """The first status with that state or failing code. It also waits for a daemon that is still starting."""
        wanted, latest = _state_or_code(state_or_code), "the daemon has not answered"
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while True:
                    try:
                        async with aclosing(self.changes()) as changes:
                            async for now in changes:
                                if wanted == now["state"] or wanted in now["dtcs"]:
                                    return now
                                latest = f"the state is {now['state']}. {now['why']} {now['advice'] or ''}".rstrip()
                    except Refused as error:
                        latest = str(error)
                    await asyncio.sleep(_RETRY_S)
        raise Refused(f"waited {timeout_s:g} s for {wanted}, but {latest}")

    async def inject(self, fault: str | None = None, **conditions: float) -> Json:
        """Gives a simulated board a fault, or "none". `conditions` are keys of a scenario's event, like ambient_c."""
        return await self.perform("world", None, fault=fault, **conditions)

    async def picture(self, **changes: Any) -> Json:
        return await self.perform("picture", **changes)

    async def picture_level(self, level: float) -> Json:
        """Says that the picture is no brighter than this, from 0 to 1, until the next report or for 2 s."""
        return await self.perform("picture_level", level=level)

    async def test_pattern(self, name: str | None) -> None:
        await self.perform("test_pattern", name=name)

    async def video_status(self) -> Json:
        return await self.perform("video_status")

    async def load_patterns(
        self, sets: Sequence[Mapping[str, Any]], order: Sequence[Mapping[str, Any]], **options: Any
    ) -> Json:
        sets = [{**one, "pixels": _in_hex(one["pixels"])} if "pixels" in one else one for one in sets]
        return await self.perform("patterns_load", sets=sets, order=order, **options)

    async def run_patterns(self, **options: Any) -> Json:
        return await self.perform("patterns_run", **options)

    async def stream_patterns(self, **options: Any) -> Json:
        return await self.perform("patterns_stream", **options)

    async def expose(self, seconds: float | None = None, image: bytes | None = None, **options: Any) -> Json:
        return await self.perform("expose", seconds=seconds, data=image, **options)

    async def stop(self) -> bool:
        return bool((await self.perform("stop"))["stopped"])

    async def update_firmware(
        self, image: bytes, sha256: str | None = None, progress: Callable[[Json], None] | None = None
    ) -> Json:
        digest = hashlib.sha256(image).hexdigest() if sha256 is None else sha256
        update = asyncio.create_task(self.perform("firmware_update", data=image, sha256=digest))
        try:
            while progress and not (await asyncio.wait([update], timeout=_PROGRESS_S))[0]:
                progress(await self.perform("firmware_status"))
            return await update
        finally:
            update.cancel()

    async def perform(self, operation: str, /, data: bytes | None = None, **arguments: Any) -> Json:
        """Any operation of the daemon, by name."""
        async with aclosing(self._replies(operation, data, arguments)) as replies:
            return await anext(replies)

    async def _replies(self, operation: str, data: bytes | None, arguments: Json) -> AsyncGenerator[Json, None]:
        payload = b"" if data is None else _bytes_of(data)
        request = {"operation": operation, "arguments": arguments, "data_bytes": None if data is None else len(payload)}
        line = json.dumps(request, separators=(",", ":"), default=_plain).encode() + b"\n"
        if len(line) > MAX_LINE_BYTES or len(payload) > MAX_DATA_BYTES:
            raise BadArgument(f"a request may have {MAX_LINE_BYTES} bytes of arguments and {MAX_DATA_BYTES} of data")
        loop, received = asyncio.get_running_loop(), b""
        try:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.setblocking(False)
                with socket_address(self._folder) as address:
                    await loop.sock_connect(connection, address)
                with suppress(ConnectionError):  # a daemon that refuses early stops reading, but says why
                    await loop.sock_sendall(connection, line + payload)
                while part := await loop.sock_recv(connection, 1 << 16):
                    *lines, received = (received + part).split(b"\n")
                    for reply in map(json.loads, lines):
                        if "error" in reply:
                            raise (BadArgument if reply["bad_argument"] else Refused)(reply["error"])
                        yield dict(reply["result"])
        except OSError as error:
            denied = isinstance(error, PermissionError)
            advice = "Use sudo, or join the daemon's group" if denied else "Is `dlp-ecu run` or the service running?"
            raise Unreachable(f"no daemon answers in {self._folder}: {error.strerror or error}. {advice}") from None
        except ValueError:
            raise Unreachable(f"what answers in {self._folder} is not a dlp-ecu daemon") from None
        raise Unreachable(f"the daemon in {self._folder} went away before it answered")


def _state_or_code(text: str) -> str:
    for name in (*(state.label for state in State), *(fault.code for fault in Fault)):
        if name.lower() == str(text).strip().lower():
            return name
    states = ", ".join(state.label for state in State)
    raise BadArgument(f"{text!r} is neither a trouble code, such as {Fault.ARRAY_HOT.code}, nor a state: {states}")


def _bytes_of(data: Any) -> bytes:
    """An array of another type would pass for an image of another size, or one of bools for a very dim one."""
    with suppress(TypeError):
        if (view := memoryview(data)).format == "B":
            return view.tobytes()
    raise BadArgument("an image must be bytes, or an array of unsigned 8-bit values")


def _in_hex(patterns: Any) -> list[str]:
    """The daemon limits the number of values in a request, so each pattern travels as one."""
    try:
        return [one if isinstance(one, str) else bytes(iter(_listed(one))).hex() for one in patterns]
    except (TypeError, ValueError):
        raise BadArgument("pixels: each pattern must be a sequence of whole numbers from 0 to 255") from None


def _listed(pattern: Any) -> Any:
    return pattern.tolist() if hasattr(pattern, "tolist") else pattern


def _plain(value: Any) -> Any:
    """Lets callers pass numpy values, bytes and sets."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, bytes | bytearray | set | frozenset):
        return list(value)
    raise BadArgument(f"cannot send a {type(value).__name__}")
