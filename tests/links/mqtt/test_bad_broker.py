"""A scripted broker that floods, stalls and lies. Delay is counted in turns of the event loop, not timed."""

import asyncio
import random
import socket
import ssl
import threading
import tracemalloc
from collections import Counter
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecu.config.mqtt import BrokerConfig
from ecu.links.mqtt.connection import Connection
from ecu.links.mqtt.payloads import MAX_PAYLOAD_BYTES
from ecu.links.mqtt.wire import Packets
from tests.links.mqtt.peers import Authority, header, packet

CONNACK = packet(0x20, 0)


@asynccontextmanager
async def connected(chunks, tls_folder=None, then_hang_up=False):
    """The broker accepts us, sends the chunks, and reads nothing more."""
    tls, ca_file = None, None
    if tls_folder:
        authority = Authority(tls_folder, "ca")
        tls, ca_file = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), authority.file
        tls.load_cert_chain(*authority.issue("broker"))
    opened, done = threading.Event(), threading.Event()

    def serve():
        plain = listener.accept()[0]
        with tls.wrap_socket(plain, server_side=True) if tls else plain as client, suppress(OSError):
            client.recv(1000)
            client.sendall(CONNACK)
            opened.wait(60)
            for chunk in chunks:
                client.sendall(chunk)
            if not then_hang_up:
                done.wait(60)

    async def count_turns():
        while True:
            seen.turn += 1
            await asyncio.sleep(0)

    def receive(topic, payload, retained):
        seen.messages.append((topic, len(payload)))
        seen.by_turn[seen.turn] += 1

    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        threading.Thread(target=serve, daemon=True).start()
        connection = Connection(
            BrokerConfig(port=listener.getsockname()[1], ca_file=ca_file, protocol="3.1.1"), "unit", receive, None
        )
        seen = SimpleNamespace(connection=connection, messages=[], turn=0, by_turn=Counter())
        counting = asyncio.create_task(count_turns())
        try:
            async with asyncio.timeout(60):
                await connection.open()
                opened.set()
                yield seen
        finally:
            counting.cancel()
            connection.close()
            done.set()
    assert errors == []


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.01)


@pytest.mark.parametrize("tls", [False, True])
async def test_a_flood_is_read_in_short_turns_and_in_order(tls, tmp_path):
    chance = random.Random(1)
    sent = [(f"t{number}", chance.randrange(4)) for number in range(4000)]
    flood = b"".join(packet(0x30, topic, bytes(size)) for topic, size in sent)
    async with connected([flood], tmp_path if tls else None) as seen:
        await until(lambda: len(seen.messages) == len(sent))
    assert seen.messages == sent
    assert max(seen.by_turn.values()) < 800  # one TLS record holds 1600


async def test_a_huge_message_costs_little_and_the_next_one_arrives():
    megabyte, topic = bytes(2**20), "t" * 65535
    start = header(0x30, 2 + len(topic) + 32 * 2**20) + len(topic).to_bytes(2) + topic.encode()
    async with connected([start, *[megabyte] * 32, packet(0x30, "next", b"1")]) as seen:
        tracemalloc.start()
        try:
            await until(lambda: len(seen.messages) == 2)
            _, peak_bytes = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert seen.messages[0][0] == topic and seen.messages[0][1] > MAX_PAYLOAD_BYTES
    assert seen.messages[1] == ("next", 1)
    assert peak_bytes < 2 * 2**20


async def test_a_broker_that_takes_no_acknowledgements_is_not_read_further():
    async with connected([packet(0x32, "t", 1) * 50_000]) as seen:
        read = 0
        while read == 0 or read < len(seen.messages):
            read = len(seen.messages)
            await asyncio.sleep(0.5)
        assert read < 20_000  # the sockets' buffers take the first acknowledgements


async def test_messages_that_are_never_released_end_the_connection():
    async with connected([packet(0x34, "t", number, bytes(1000)) for number in range(1, 100)]) as seen:
        with pytest.raises(ValueError, match="QoS 2"):
            await seen.connection.lost()


@pytest.mark.parametrize("seed", range(12))
async def test_rubbish_ends_in_a_lost_connection_and_nothing_else(seed):
    chance = random.Random(seed)
    kinds = (0x20, 0x30, 0x32, 0x40, 0x50, 0x62, 0x70, 0x90, 0xB0, 0xD0, 0xE0)
    rubbish = [packet(chance.choice(kinds), chance.randbytes(chance.randrange(5))) for _ in range(20)]
    async with connected([packet(0x32, "t", 1), *rubbish], then_hang_up=True) as seen:
        with suppress(Exception):  # the time limit cancels, which is no Exception
            await seen.connection.lost()


@given(
    st.lists(st.integers(0, 300) | st.integers(131_070, 140_000), max_size=5), st.sampled_from([1000, 16_384, 10**6])
)
def test_packets_are_the_same_however_the_stream_is_cut(sizes, chunk_bytes):
    stream, packets, taken = b"".join(packet(0x30, b"\xff" * size) for size in sizes), Packets(), []
    for start in range(0, len(stream), chunk_bytes):
        packets.feed(stream[start : start + chunk_bytes])
        taken += iter(packets.take, None)
    assert taken == [packet(0x30, b"\xff" * min(size, 131_072)) for size in sizes]
