"""Serves the command line, the Python API and the head unit's interface on a Unix socket in the state directory."""

import asyncio
import io
import json
import logging
import os
import select
import socket
import struct
import time
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from pydantic import Field, StrictBool, ValidationError

from ecu.config.base import Section
from ecu.config.load import problems
from ecu.core.hub import Arguments, Hub, Json
from ecu.links.local.protocol import MAX_DATA_BYTES, MAX_LINE_BYTES, SOCKET_NAME, socket_address
from ecu.links.local.status import Subscription, status, unmet
from ecu.model.errors import BadArgument, Refused
from ecu.model.values import Source

log = logging.getLogger(__name__)

MAX_CLIENTS = 16
MAX_SUBSCRIBERS = 8  # of those, so that there is always room for a request
MAX_VALUES = 4096  # of JSON in a request. The largest pattern program has fewer
REQUEST_TIMEOUT_S = 10.0
_PAUSE_S, _REST_PER_WORK = 0.002, 3
_PART_BYTES = 1 << 18
_MAX_ERROR_CHARS = 4000
_ONE_REQUEST = "a connection carries one request; open another for the next"
_UCRED = struct.Struct("iII")  # pid, uid and gid, as unix(7) has them


class _EndOfInput(Refused):
    pass


class _Request(Section):
    operation: str = Field(max_length=64)
    arguments: dict[str, Any] = Field(default_factory=dict)
    data_bytes: int | None = Field(None, ge=0, le=MAX_DATA_BYTES)


class _Nothing(Section):
    pass


class _Light(Section):
    power: StrictBool | None = None
    brightness_pct: float | None = Field(None, ge=0, le=100, strict=True)


class LocalLink:
    def __init__(self, hub: Hub) -> None:
        assert hub.config.state_dir is not None
        self._hub = hub
        self._folder = hub.config.state_dir
        self._loop = asyncio.get_running_loop()
        self._clients: dict[asyncio.Task[Json], socket.socket] = {}
        self._data_bytes = 0  # held for all clients together
        self._subscribers = 0
        self._turn = asyncio.Lock()

    async def run(self) -> None:
        try:
            listener = _listen(self._folder)
        except OSError as error:
            log.error("no local socket in %s: %s", self._folder, error)
            await asyncio.Event().wait()
        try:
            while True:
                self._admit((await self._loop.sock_accept(listener))[0])
                await asyncio.sleep(_PAUSE_S)  # a flood waits in the kernel's queue
        finally:
            with suppress(OSError):
                (self._folder / SOCKET_NAME).unlink()
            listener.close()
            for client in self._clients:
                client.cancel()
            await asyncio.gather(*self._clients, return_exceptions=True)

    def _admit(self, connection: socket.socket) -> None:
        if len(self._clients) >= MAX_CLIENTS:
            _reply(connection, _refusal(Refused(f"the unit serves {MAX_CLIENTS} local requests at a time")))
            return
        client = asyncio.create_task(self._answer(connection))
        self._clients[client] = connection
        client.add_done_callback(self._finish)

    def _finish(self, client: asyncio.Task[Json]) -> None:
        error = Refused("the daemon stopped before the operation ended") if client.cancelled() else client.exception()
        if error is not None and not isinstance(error, Refused):
            log.error("a local request failed", exc_info=error)
            error = Refused("the operation failed inside the daemon; see its log")
        _reply(self._clients.pop(client), {"result": client.result()} if error is None else _refusal(error))
        while error is not None:  # its frames would hold the request's data until the next garbage collection
            error.__traceback__, error.__context__, error = None, None, error.__context__

    async def _take_turn(self) -> None:
        """Checking a request holds up the event loop. So after each, all clients rest for longer than it took."""
        await self._turn.acquire()
        began_s, later = time.thread_time(), self._loop.call_later
        later(_PAUSE_S, lambda: later(_REST_PER_WORK * (time.thread_time() - began_s), self._turn.release))

    async def _answer(self, connection: socket.socket) -> Json:
        held_bytes = 0
        try:
            try:
                async with asyncio.timeout(REQUEST_TIMEOUT_S):
                    line, rest = await _read_line(connection)
                    await self._take_turn()
                    request = _parse(line)
                    _authorise(connection, request)
                    if request.data_bytes is not None:
                        if self._data_bytes + request.data_bytes > MAX_DATA_BYTES:
                            raise Refused("the unit is busy with the data of other requests")
                        held_bytes = request.data_bytes
                        self._data_bytes += held_bytes
                        request.arguments["data"] = await _read_data(connection, rest, held_bytes)
                        await self._take_turn()
                    elif rest.strip():
                        raise BadArgument(_ONE_REQUEST)
            except TimeoutError:
                raise Refused(f"the request did not arrive within {REQUEST_TIMEOUT_S:g} s") from None
            return await self._perform(connection, request)
        finally:
            self._data_bytes -= held_bytes

    async def _perform(self, connection: socket.socket, request: _Request) -> Json:
        """The public operations go on when the client closes its sending side, as socat does at the end of input."""
        hub = self._hub
        match request.operation:
            case "status":
                _validated(_Nothing, request.arguments)
                return status(hub.snapshot, hub.config)
            case "light":
                return await self._light(_validated(_Light, request.arguments))
            case "picture_level":
                return await hub.perform(request.operation, request.arguments)
            case "subscribe":
                _validated(_Nothing, request.arguments)
                await self._subscribe(connection)
            case "world" if hub.config.board.kind != "simulated":
                raise Refused(f"unit {hub.config.unit} runs on a real board; only a simulated one takes faults")
        return await _while_connected(connection, hub.perform(request.operation, request.arguments))

    async def _light(self, asked: _Light) -> Json:
        hub = self._hub
        hub.requests.ask(Source.LOCAL, asked.power, asked.brightness_pct)
        now = await hub.until(lambda _: True)
        if now.request != hub.requests.resolve():  # that tick had begun before the request came
            now = await hub.until(lambda _: True)
        return status(now, hub.config) | {"unmet": unmet(now, hub.config, asked.power, asked.brightness_pct)}

    async def _subscribe(self, connection: socket.socket) -> NoReturn:
        if self._subscribers >= MAX_SUBSCRIBERS:
            raise Refused(f"the unit serves {MAX_SUBSCRIBERS} subscribers at a time")
        subscription = Subscription(self._hub.config, lambda now: _send(connection, {"result": now}))
        self._subscribers += 1
        try:
            subscription.see(self._hub.snapshot)
            with self._hub.watching(subscription.see):
                with suppress(_EndOfInput):
                    await _receive(connection, MAX_LINE_BYTES)
                    raise BadArgument(_ONE_REQUEST)
                await self._hub.until(lambda _: _has_hung_up(connection))
            raise Refused("the subscriber has hung up")
        finally:
            self._subscribers -= 1


def _authorise(connection: socket.socket, request: _Request) -> None:
    """The daemon's group may use the unit. What needs the secret over UDS and can harm it is not for the group."""
    name = request.operation
    if name in ("firmware_update", "clear_latch") or (name == "calibrate" and request.arguments):
        _, uid, _ = _UCRED.unpack(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _UCRED.size))
        if uid not in (0, os.geteuid()):
            raise Refused(f"only root and the daemon's own user may ask for {name}; use sudo")


async def _while_connected(connection: socket.socket, operation: Coroutine[Any, Any, Json]) -> Json:
    work, hang_up = asyncio.create_task(operation), asyncio.create_task(_receive(connection, 1))
    try:
        await asyncio.wait((work, hang_up), return_when=asyncio.FIRST_COMPLETED)
    finally:
        work.cancel()
        hang_up.cancel()
        await asyncio.gather(work, hang_up, return_exceptions=True)
    if work.cancelled():
        raise Refused("the operation was cancelled, because the client closed its side of the connection")
    return work.result()


def _validated(model: type[Arguments], arguments: Json) -> Arguments:
    try:
        return model.model_validate(arguments)
    except ValidationError as error:
        raise BadArgument("; ".join(problems(error, model))) from None


def _listen(folder: Path) -> socket.socket:
    path = folder / SOCKET_NAME
    with socket_address(folder) as address, socket.socket(socket.AF_UNIX) as listener:
        if path.is_socket():
            with socket.socket(socket.AF_UNIX) as probe:
                probe.setblocking(False)
                with suppress(ConnectionRefusedError):
                    probe.connect(address)
                    raise OSError("another daemon is using it")
            path.unlink()
        listener.bind(address)
        path.chmod(0o660)  # before anyone can connect
        listener.listen()
        listener.setblocking(False)
        return listener.dup()


async def _receive(connection: socket.socket, most_bytes: int) -> bytes:
    await asyncio.sleep(0)  # sock_recv does not yield while there is data
    with suppress(ConnectionError):
        if part := await asyncio.get_running_loop().sock_recv(connection, min(most_bytes, _PART_BYTES)):
            return part
    raise _EndOfInput("the request ended early")


def _has_hung_up(connection: socket.socket) -> bool:
    """Reading cannot tell this from a client that has only closed its sending side."""
    poll = select.poll()
    poll.register(connection, select.POLLHUP)
    return bool(poll.poll(0))


async def _read_line(connection: socket.socket) -> tuple[bytearray, bytearray]:
    """And what has arrived after it. The end of the input also ends a line."""
    received, part = bytearray(), b""
    while b"\n" not in part:
        if len(received) >= MAX_LINE_BYTES:
            raise BadArgument(f"a request may have at most {MAX_LINE_BYTES} bytes")
        try:
            received += (part := await _receive(connection, MAX_LINE_BYTES - len(received)))
        except _EndOfInput:
            break
    line, _, rest = received.partition(b"\n")
    return line, rest


async def _read_data(connection: socket.socket, start: bytearray, count: int) -> bytes:
    data = io.BytesIO()  # it hands its content over without a copy
    data.write(start[:count])
    while data.tell() < count:
        data.write(await _receive(connection, count - data.tell()))
    return data.getvalue()


def _parse(line: bytearray) -> _Request:
    if sum(map(line.count, b",[{")) > MAX_VALUES:
        raise BadArgument(f"a request may have at most {MAX_VALUES} values")
    try:
        return _Request.model_validate_json(line)
    except ValidationError as error:
        raise BadArgument("; ".join(problems(error, _Request))) from None


def _refusal(error: BaseException) -> Json:
    return {"error": str(error)[:_MAX_ERROR_CHARS], "bad_argument": isinstance(error, BadArgument)}


def _reply(connection: socket.socket, reply: Json) -> None:
    """Every reply fits into the socket's buffer, so a client that does not read holds nothing of ours."""
    with connection:
        _send(connection, reply)


def _send(connection: socket.socket, reply: Json) -> bool:
    """Never waits. A Unix socket takes a status whole or not at all."""
    try:
        connection.send(json.dumps(reply).encode() + b"\n")
    except OSError:
        return False
    return True
