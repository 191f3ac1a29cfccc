"""Joins a socketcand server. python-can's client is no use in a daemon: it spins while the server is away."""

import asyncio
import socket
from typing import Any, cast

from ecu.config.can import CanConfig
from ecu.links.can.bus import RemoteBus
from ecu.links.can.socketcand_text import Splitter, format_send, parse_frame
from ecu.links.frames import Frame

_CONNECT_S = 3.0
_UNACKNOWLEDGED_MS = 5000
_READ_BYTES_PER_TURN = 2048


class SocketcandClient(RemoteBus):
    def __init__(self, config: CanConfig) -> None:
        super().__init__(config)
        self._transport: asyncio.Transport | None = None

    async def _connect(self) -> None:
        host, port = self.config.host, self.config.port
        session = _Session(self)
        try:
            async with asyncio.timeout(_CONNECT_S):
                self._transport, _ = await self._loop.create_connection(lambda: session, host, port)
                outcomes: list[asyncio.Future[Any]] = [session.joined, self._lost]
                await asyncio.wait(outcomes, return_when=asyncio.FIRST_COMPLETED)
        except TimeoutError:
            raise ConnectionError(f"{host}:{port} does not answer") from None
        if self._lost.done():
            raise ConnectionError(self._lost.result())

    async def _disconnect(self) -> None:
        if self._transport:
            self._transport.abort()
            self._transport = None
            await asyncio.sleep(0)  # so that this connection's loss is not taken for the next one's

    def _transmit(self, frame: Frame) -> bool:
        if self._transport is None or self._transport.is_closing() or self._transport.get_write_buffer_size():
            return False
        self._transport.write(format_send(frame))
        return True


class _Session(asyncio.BufferedProtocol):
    _transport: asyncio.Transport

    def __init__(self, bus: SocketcandClient) -> None:
        self._loop = asyncio.get_running_loop()
        self.joined: asyncio.Future[None] = self._loop.create_future()
        self._bus = bus
        self._buffer = bytearray(_READ_BYTES_PER_TURN)
        self._splitter = Splitter()
        # Our own server holds frames back until a client has spoken, and an echo does that without sending a frame.
        opening = f"< open {bus.config.channel} >".encode()
        self._handshake = [(b"hi", opening), (b"ok", b"< rawmode >"), (b"ok", b"< echo >")]

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # notices a pulled cable in seconds instead of minutes
            connection = transport.get_extra_info("socket")
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS)

    def connection_lost(self, exc: Exception | None) -> None:
        self._bus.lose(str(exc or "the server closed the connection"))

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        for element in self._splitter.feed(bytes(self._buffer[:nbytes])):
            if self.joined.done():
                if frame := parse_frame(element):
                    self._bus.deliver(frame)
            elif element.strip() == self._handshake[0][0]:
                self._transport.write(self._handshake.pop(0)[1])
                if not self._handshake:
                    self.joined.set_result(None)
            else:
                self._bus.lose(f"the server says {element.strip().decode(errors='replace')!r}")
        if self._bus.rest_until_s > self._loop.time():
            self._transport.pause_reading()
            self._loop.call_at(self._bus.rest_until_s, self._transport.resume_reading)
