"""Serves the command line and the Python API on a Unix socket in the state directory."""

import asyncio
import json
import logging
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import Field, StrictBool, ValidationError

from ecu.config.base import Section
from ecu.config.load import problems
from ecu.errors import BadArgument, Refused
from ecu.faults import codes
from ecu.hub import Hub, Json
from ecu.local_socket import MAX_DATA_BYTES, MAX_LINE_BYTES, SOCKET_NAME, socket_address
from ecu.model import Source

log = logging.getLogger(__name__)

MAX_CLIENTS = 16
REQUEST_TIMEOUT_S = 10.0


class _Request(Section):
    operation: str = Field(max_length=64)
    arguments: dict[str, Any] = Field(default_factory=dict)
    data_bytes: int | None = Field(None, ge=0, le=MAX_DATA_BYTES)


class _Light(Section):
    power: StrictBool | None = None
    brightness_pct: float | None = Field(None, ge=0, le=100, strict=True)


class LocalLink:
    def __init__(self, hub: Hub) -> None:
        assert hub.config.state_dir is not None
        self._hub = hub
        self._folder = hub.config.state_dir
        self._clients: set[asyncio.Task[None]] = set()
        self._data_bytes = 0  # held for all clients together

    async def run(self) -> None:
        try:
            listener = _bind(self._folder)
        except OSError as error:
            log.error("no local socket in %s: %s", self._folder, error)
            await asyncio.Event().wait()
        server = await asyncio.start_unix_server(self._accept, sock=listener, limit=MAX_LINE_BYTES)
        try:
            await asyncio.Event().wait()
        finally:
            with suppress(OSError):
                (self._folder / SOCKET_NAME).unlink()
            server.close()
            for client in self._clients:
                client.cancel()
            await asyncio.gather(*self._clients, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MAX_CLIENTS:
            _reply(writer, {"error": f"the unit serves {MAX_CLIENTS} local requests at a time", "bad_argument": False})
            return
        client = asyncio.create_task(self._serve(reader, writer))
        self._clients.add(client)
        client.add_done_callback(self._clients.discard)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        reply: Json = {"error": "the daemon stopped before the operation ended", "bad_argument": False}
        try:
            reply = {"result": await self._answer(reader)}
        except Refused as error:
            reply = {"error": str(error), "bad_argument": isinstance(error, BadArgument)}
        except (ConnectionError, asyncio.IncompleteReadError):
            pass
        except Exception:
            log.exception("a local request failed")
            reply["error"] = "the operation failed inside the daemon; see its log"
        finally:
            _reply(writer, reply)

    async def _answer(self, reader: asyncio.StreamReader) -> Json:
        held_bytes = 0
        try:
            try:
                async with asyncio.timeout(REQUEST_TIMEOUT_S):
                    request = _Request.model_validate_json(await reader.readuntil())
                    if request.data_bytes is not None:
                        if self._data_bytes + request.data_bytes > MAX_DATA_BYTES:
                            raise Refused("the unit is busy with the data of other requests")
                        held_bytes = request.data_bytes
                        self._data_bytes += held_bytes
                        request.arguments["data"] = await reader.readexactly(held_bytes)
            except TimeoutError:
                raise Refused(f"the request did not arrive within {REQUEST_TIMEOUT_S:g} s") from None
            except asyncio.LimitOverrunError:
                raise BadArgument(f"a request may have at most {MAX_LINE_BYTES} bytes") from None
            except ValidationError as error:
                raise BadArgument("; ".join(problems(error, _Request))) from None
            return await self._while_connected(reader, request)
        finally:
            self._data_bytes -= held_bytes

    async def _while_connected(self, reader: asyncio.StreamReader, request: _Request) -> Json:
        work, hang_up = asyncio.create_task(self._perform(request)), asyncio.create_task(reader.read(1))
        try:
            await asyncio.wait((work, hang_up), return_when=asyncio.FIRST_COMPLETED)
        finally:
            work.cancel()
            hang_up.cancel()
            await asyncio.gather(work, hang_up, return_exceptions=True)
        if work.cancelled():
            raise Refused("the operation was cancelled")
        return work.result()

    async def _perform(self, request: _Request) -> Json:
        match request.operation:
            case "status":
                return _status(self._hub)
            case "light":
                try:
                    light = _Light.model_validate(request.arguments)
                except ValidationError as error:
                    raise BadArgument("; ".join(problems(error, _Light))) from None
                self._hub.requests.ask(Source.LOCAL, light.power, light.brightness_pct)
                await self._hub.until(lambda _: True)
                return _status(self._hub)
        return await self._hub.perform(request.operation, request.arguments)


def _bind(folder: Path) -> socket.socket:
    """Not listening yet, so nobody can connect before the mode is set."""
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
        path.chmod(0o660)
        return listener.dup()


def _reply(writer: asyncio.StreamWriter, reply: Json) -> None:
    writer.write(json.dumps(reply).encode() + b"\n")
    writer.close()


def _status(hub: Hub) -> Json:
    now = hub.snapshot
    return {
        "unit": hub.config.unit,
        "controller": hub.config.chipset.controller,
        "state": now.state.label,
        "power": now.request.power,
        "brightness_pct": now.request.brightness_pct,
        "array_temp_c": now.array_temp_c,
        "incident_w": now.incident_w,
        "limit_w": now.limit_w,
        "limited_by": now.limited_by.label,
        "dtcs": codes(now.faults),
    }
