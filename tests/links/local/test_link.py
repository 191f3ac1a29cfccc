import asyncio
import contextlib
import gc
import itertools
import json
import select
import socket
import tracemalloc

import pytest

from ecu.chips.dlpc34xx.patterns import LEDS, Program
from ecu.client import BadArgument, Projector, Refused, Unreachable
from ecu.config.base import Section
from ecu.config.reference import reference_config
from ecu.core.hub import Hub
from ecu.core.store import Store
from ecu.links.local import link as local
from ecu.links.local.protocol import MAX_DATA_BYTES, MAX_LINE_BYTES, SOCKET_NAME, socket_address
from ecu.model.values import Snapshot, Source


class Echo(Section):
    data: bytes | None = None
    values: tuple[int, ...] = ()


async def soon(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


@contextlib.asynccontextmanager
async def serving(folder):
    hub = Hub(reference_config(state_dir=folder), Store(None))
    hub.waiting = 0

    async def echo(given):
        return {"hex": None if given.data is None else given.data[:4].hex(), "values": given.values}

    async def wait(_):
        hub.waiting += 1
        try:
            await asyncio.Event().wait()
        finally:
            hub.waiting -= 1

    async def tick():
        while True:
            hub.publish(Snapshot(request=hub.requests.resolve()))
            await asyncio.sleep(0.01)

    hub.offer("echo", Echo, echo)
    hub.offer("wait", Echo, wait)
    tasks = [asyncio.create_task(tick()), asyncio.create_task(local.LocalLink(hub).run())]
    await asyncio.sleep(0.01)
    try:
        yield hub
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def connect(folder):
    connection = socket.socket(socket.AF_UNIX)
    with socket_address(folder) as address:
        connection.connect(address)
    connection.setblocking(False)
    return connection


async def raw(folder, request):
    loop = asyncio.get_running_loop()
    with connect(folder) as connection:
        with contextlib.suppress(ConnectionError):
            await loop.sock_sendall(connection, request)
        return json.loads(await loop.sock_recv(connection, 1 << 16))


async def test_only_owner_and_group_may_connect_and_the_socket_is_removed(tmp_path):
    async with serving(tmp_path):
        assert (tmp_path / SOCKET_NAME).stat().st_mode & 0o777 == 0o660
    with pytest.raises(Unreachable, match="no daemon answers"):
        await Projector(tmp_path).status()
    assert not list(tmp_path.iterdir())


async def test_light_is_a_request_like_any_other(tmp_path):
    async with serving(tmp_path) as hub:
        status = await Projector(tmp_path).light(power=True, brightness_pct=40)
        assert (status["power"], status["brightness_pct"], status["controller"]) == (True, 40, "dlpc431")
        assert hub.requests.resolve().source is Source.LOCAL
        for wrong in (101, float("nan"), "50"):
            with pytest.raises(BadArgument, match="brightness_pct"):
                await Projector(tmp_path).light(power=False, brightness_pct=wrong)
        assert hub.requests.resolve().power


async def test_data_and_arrays_arrive_in_a_deep_folder(tmp_path):
    import numpy

    folder = tmp_path / ("deep ö " * 20)
    folder.mkdir()
    async with serving(folder):
        image = numpy.full((1440, 2560), 10, numpy.uint8)
        reply = await Projector(folder).perform("echo", data=image, values=numpy.arange(3))
    assert reply == {"hex": "0a0a0a0a", "values": [0, 1, 2]}


async def test_hanging_up_cancels_the_operation(tmp_path):
    async with serving(tmp_path) as hub:
        call = asyncio.create_task(Projector(tmp_path).perform("wait"))
        await soon(lambda: hub.waiting)
        call.cancel()
        await soon(lambda: not hub.waiting)


async def test_clients_are_limited_and_told_when_the_daemon_stops(tmp_path):
    async with serving(tmp_path) as hub:
        calls = [asyncio.create_task(Projector(tmp_path).perform("wait")) for _ in range(local.MAX_CLIENTS)]
        await soon(lambda: hub.waiting == local.MAX_CLIENTS)
        with pytest.raises(Refused, match="16 local requests"):
            await Projector(tmp_path).perform("echo", data=bytes(4 << 20))
    assert {str(error) for error in await asyncio.gather(*calls, return_exceptions=True)} == {
        "the daemon stopped before the operation ended"
    }


async def test_data_is_limited_over_all_clients(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "MAX_DATA_BYTES", 100)
    async with serving(tmp_path) as hub:
        call = asyncio.create_task(Projector(tmp_path).perform("wait", data=bytes(60)))
        await soon(lambda: hub.waiting)
        with pytest.raises(Refused, match="busy with the data"):
            await Projector(tmp_path).perform("echo", data=bytes(60))
        call.cancel()
        await soon(lambda: not hub.waiting)
        await Projector(tmp_path).status()
        assert (await Projector(tmp_path).perform("echo", data=bytes(60)))["hex"] == "00000000"


@pytest.mark.parametrize(
    ("request_bytes", "message"),
    [
        (b"hello\n", "JSON"),
        (b"\xff\xfe\n", "JSON"),
        (b"[" * 4000 + b"\n", "JSON"),
        (b'{"operation": "echo", "arguments": {"values": [%s0]}}\n' % (b"0," * 400_000), "at most 4096 values"),
        (b'{"operation": "nothing"}\n', "no operation 'nothing'"),
        (b'{"operation": "echo", "data_bytes": %d}\n' % (MAX_DATA_BYTES + 1), "data_bytes"),
        (b"x" * (MAX_LINE_BYTES + 2), "at most"),
    ],
    ids=range(7),
)
async def test_a_bad_request_gets_an_answer_and_harms_no_other(tmp_path, request_bytes, message):
    async with serving(tmp_path):
        assert message in (await raw(tmp_path, request_bytes))["error"]
        assert (await Projector(tmp_path).status())["unit"] == "demo"


async def test_a_silent_client_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "REQUEST_TIMEOUT_S", 0.01)
    async with serving(tmp_path):
        assert "did not arrive" in (await raw(tmp_path, b'{"operation": "echo", "data_bytes": 5}\nab'))["error"]


async def test_a_slow_client_cannot_stretch_its_time(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "REQUEST_TIMEOUT_S", 0.05)
    async with serving(tmp_path):
        with connect(tmp_path) as slow:
            with pytest.raises(ConnectionError):
                async with asyncio.timeout(30):
                    while slow.send(b" "):  # noqa: ASYNC110
                        await asyncio.sleep(0.005)
            assert b"did not arrive" in slow.recv(1000)


async def test_clients_that_never_read_hold_nothing(tmp_path):
    async with serving(tmp_path) as hub:

        async def refuse(_):
            raise Refused("x" * MAX_LINE_BYTES)

        hub.offer("refuse", Echo, refuse)
        with contextlib.ExitStack() as stack:
            for _ in range(2 * local.MAX_CLIENTS):
                deaf = stack.enter_context(connect(tmp_path))
                deaf.send(b'{"operation": "refuse"}\n')
                poll = select.poll()
                poll.register(deaf, select.POLLHUP)
                await soon(lambda poll=poll: poll.poll(0))
            assert json.loads(deaf.recv(1 << 16))["error"].startswith("xxx")
            assert (await Projector(tmp_path).status())["unit"] == "demo"


async def test_in_a_flood_the_event_loop_gets_its_turn_between_any_two_requests(tmp_path):
    async with serving(tmp_path) as hub:
        turns, served = 0, []

        async def note(_):
            served.append(turns)
            return {}

        hub.offer("note", Echo, note)
        with contextlib.ExitStack() as stack:
            flood = [stack.enter_context(connect(tmp_path)) for _ in range(local.MAX_CLIENTS)]
            await asyncio.sleep(0.1)
            for connection in flood:
                connection.send(b'{"operation": "note"}\n')
            async with asyncio.timeout(30):
                while len(served) < len(flood):
                    turns += 1
                    await asyncio.sleep(0)
        assert min(later - earlier for earlier, later in itertools.pairwise(served)) >= 3


@pytest.mark.parametrize("operation", ["echo", "nothing", "light"])
async def test_a_request_costs_one_copy_of_its_data_and_frees_it_without_the_garbage_collector(tmp_path, operation):
    size = 4 << 20
    request = b'{"operation": "%s", "data_bytes": %d}\n' % (operation.encode(), size) + bytes(size)
    async with serving(tmp_path):
        await raw(tmp_path, b"the first mistake imports a module\n")
        await raw(tmp_path, b'{"operation": "%s"}\n' % operation.encode())  # the first use builds a model
        gc.disable()
        tracemalloc.start()
        try:
            for _ in range(3):
                with connect(tmp_path) as connection:
                    await asyncio.get_running_loop().sock_sendall(connection, request)
                    assert await asyncio.get_running_loop().sock_recv(connection, 1000)
            held, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
            gc.enable()
    assert held < size / 2 and peak < 1.8 * size


async def test_the_largest_patterns_fit_into_a_request(tmp_path):
    import numpy

    async with serving(tmp_path) as hub:

        async def count(program):
            return {"lit": sum(sum(pattern) for one in program.sets for pattern in one.pixels)}

        hub.offer("patterns_load", Program, count)
        row = {
            "set": 0,
            "count": 1,
            "invert": True,
            "leds": LEDS,
            "exposure_us": 1,
            "pre_dark_us": 1,
            "post_dark_us": 1,
        }
        sets = [{"direction": "horizontal", "bit_depth": 1, "pixels": numpy.ones((8, 480), bool)}] * 128
        assert await Projector(tmp_path).load_patterns(sets, [row] * 128) == {"lit": 128 * 8 * 480}
        for wrong in (numpy.ones((1, 480)), [[256]], [480]):
            with pytest.raises(BadArgument, match="whole numbers from 0 to 255"):
                await Projector(tmp_path).load_patterns([{"pixels": wrong}], [row])
        for wrong in (numpy.ones((2, 128), bool), numpy.ones((2, 128), int), "layer.png"):
            with pytest.raises(BadArgument, match="unsigned 8-bit"):
                await Projector(tmp_path).expose(1, wrong)


async def test_a_dead_socket_is_replaced_and_a_live_one_is_not(tmp_path, caplog):
    with socket.socket(socket.AF_UNIX) as dead, socket_address(tmp_path) as address:
        dead.bind(address)
    async with serving(tmp_path) as first:
        async with serving(tmp_path):
            assert "another daemon" in caplog.text
        await Projector(tmp_path).light(brightness_pct=7)
        assert first.requests.resolve().brightness_pct == 7
