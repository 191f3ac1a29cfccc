"""The server and our client over real sockets."""

import asyncio
import socket
from contextlib import closing

import can
import pytest

from ecu.config.can import SERVER, CanConfig
from ecu.links.can.opening import open_bus
from ecu.links.can.socketcand_server import MAX_BACKLOG_BYTES, MAX_CLIENTS, MAX_FRAMES_PER_S
from ecu.links.frames import Frame
from ecu.model.errors import InputError
from tests.links.can.support import collecting, until
from tests.support import free_port


@pytest.fixture
async def server():
    async with open_bus(CanConfig(interface=SERVER, port=free_port())) as bus:
        yield bus


@pytest.fixture
async def connect(server):
    writers = []

    async def connect(raw=True):
        reader, writer = await asyncio.open_connection("127.0.0.1", server.config.port)
        writers.append(writer)
        if raw:
            writer.write(b"< open can0 >< rawmode >")
            await reader.readuntil(b"< hi >< ok >< ok >")
        return reader, writer

    yield connect
    for writer in writers:
        writer.transport.abort()


async def test_stock_clients_hear_us_and_each_other_but_not_themselves(server):
    settings = {"interface": "socketcand", "host": "127.0.0.1", "port": server.config.port, "tcp_tune": True}
    with await asyncio.to_thread(can.Bus, "can0", **settings) as first, collecting(server, 0x7E0) as frames:
        with await asyncio.to_thread(can.Bus, "can0", **settings) as second:
            first.send(can.Message(arbitration_id=0x7E0, is_extended_id=False, is_remote_frame=True, dlc=4))
            first.send(can.Message(arbitration_id=0x7E0, is_extended_id=True, data=b"\x01"))
            first.send(can.Message(arbitration_id=0x7E0, is_extended_id=False, data=bytes(range(64)), is_fd=True))
            await until(lambda: frames)
            server.send(Frame(5, b""))
            heard = [await asyncio.to_thread(bus.recv, 30) for bus in (second, second, second, first)]
        assert frames == [Frame(0x7E0, bytes(range(64)), fd=True)]
    assert [(m.arbitration_id, m.is_extended_id, len(m.data)) for m in heard] == [
        (0x7E0, True, 1),
        (0x7E0, False, 64),
        (5, False, 0),
        (5, False, 0),
    ]


async def test_frames_wait_for_the_end_of_the_handshake(server, connect, monkeypatch):
    monkeypatch.setattr("ecu.links.can.socketcand_server._HANDSHAKE_QUIET_S", 1000)
    reader, writer = await connect()
    server.send(Frame(1, b"\x02"))
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(reader.read(1), 0.05)
    writer.write(b"junk < nonsense >< echo >")  # a client that talks has read the "ok"
    assert (await reader.readuntil(b"< echo >")).endswith(b" 02 >< echo >")


async def test_our_client_hears_frames_before_it_has_sent_one(server, monkeypatch):
    monkeypatch.setattr("ecu.links.can.socketcand_server._HANDSHAKE_QUIET_S", 1000)
    async with open_bus(CanConfig(interface="socketcand", port=server.config.port)) as client:
        with collecting(client, 1) as frames:
            await until(lambda: client.up)
            server.send(Frame(1, b"\x02"))
            await until(lambda: frames)


@pytest.mark.parametrize(
    ("text", "reply"),
    [
        (b"< open can1 >", b"the only channel is can0"),
        (b"POST / HTTP/1.1\r\n\r\n< open can0 >< rawmode >< send 1 0 >", b"this port speaks socketcand"),
    ],
)
async def test_refusals(server, connect, text, reply):
    reader, writer = await connect(raw=False)
    with collecting(server, 1) as frames:
        writer.write(text)
        assert await reader.read() == b"< hi >< error " + reply + b" >"
    assert not frames


async def test_silent_connections_make_room_and_too_many_clients_are_refused(server, connect):
    for _ in range(MAX_CLIENTS + 10):
        await connect(raw=False)
    for _ in range(MAX_CLIENTS):
        await connect()
    reader, _ = await connect(raw=False)
    assert await reader.read() == b"< error more than 64 clients >"
    assert len(server.clients) == MAX_CLIENTS


async def test_a_client_that_never_reads_costs_bounded_memory_and_harms_nobody(server, connect):
    with closing(socket.create_connection(("127.0.0.1", server.config.port))) as deaf:
        deaf.sendall(b"< open can0 >< rawmode >")
        await until(lambda: server.clients and server.clients[0].raw and server.clients[0]._held is None)
        reader, _ = await connect()
        for _ in range(600):  # 10 MB
            for _ in range(100):
                server.send(Frame(1, bytes(64)))
            server.send(Frame(2, b"\xee"))
            assert (await reader.readuntil(b"EE >")).count(b"frame") == 101
        assert MAX_BACKLOG_BYTES <= server.clients[0].transport.get_write_buffer_size() < 2 * MAX_BACKLOG_BYTES


async def test_a_flood_is_taken_in_small_helpings_at_a_bounded_rate(server, connect):
    loop = asyncio.get_running_loop()
    writers = [(await connect())[1] for _ in range(4)]
    with collecting(server, 1) as frames:
        began_s = loop.time()
        for writer in writers:
            writer.write(b"< send 1 0 >" * 6000)
        most = 0
        while (before := len(frames)) < 24_000:
            await asyncio.sleep(0)
            most = max(most, len(frames) - before)
    assert most < 400
    assert loop.time() - began_s > 4000 / MAX_FRAMES_PER_S


async def test_a_failing_listener_does_not_break_the_connection(server, connect):
    _, writer = await connect()
    with server.listening(1, False, lambda frame: 1 / 0), collecting(server, 1) as frames:
        writer.write(b"< send 1 0 >< send 1 0 >")
        await until(lambda: len(frames) == 2)


async def test_a_busy_port_is_bad_input(server):
    with pytest.raises(InputError, match=f"127.0.0.1:{server.config.port}: Address already in use"):
        async with open_bus(server.config):
            pass


async def test_our_client_waits_for_the_server_and_finds_it_again(monkeypatch):
    monkeypatch.setattr("ecu.links.can.bus.RETRY_S", 0.01)
    port = free_port()
    async with open_bus(CanConfig(interface="socketcand", port=port)) as client:
        for _ in range(2):
            await until(lambda: not client.up)
            assert not client.send(Frame(1, b""))
            async with open_bus(CanConfig(interface=SERVER, port=port)) as server:
                await until(lambda: client.up)
                burst = [Frame(1, n.to_bytes(2)) for n in range(600)]
                with collecting(server, 1) as there, collecting(client, 1) as back:
                    assert all(client.send(frame) and server.send(frame) for frame in burst)
                    await until(lambda burst=burst, there=there, back=back: there == back == burst)


async def test_our_client_logs_a_refusal(server, caplog):
    async with open_bus(CanConfig(interface="socketcand", port=server.config.port, channel="can1")) as client:
        await until(lambda: "the only channel is can0" in caplog.text)
        assert not client.up
