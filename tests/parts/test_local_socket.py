import asyncio
import contextlib
import json
import socket

import pytest

from ecu.client import BadArgument, Projector, Refused, Unreachable
from ecu.config.base import Section
from ecu.config.reference import reference_config
from ecu.hub import Hub
from ecu.links import local
from ecu.local_socket import MAX_DATA_BYTES, MAX_LINE_BYTES, SOCKET_NAME, socket_address
from ecu.model import Snapshot, Source
from ecu.store import Store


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


async def raw(folder, request):
    with socket_address(folder) as address:
        reader, writer = await asyncio.open_unix_connection(address)
    writer.write(request)
    reply = await reader.readline()
    writer.close()
    return json.loads(reply)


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
        (b"[" * 5000 + b"\n", "JSON"),
        (b'{"operation": "nothing"}\n', "no operation 'nothing'"),
        (b'{"operation": "echo", "data_bytes": %d}\n' % (MAX_DATA_BYTES + 1), "data_bytes"),
        (b"x" * (MAX_LINE_BYTES + 2), "at most"),
    ],
    ids=range(6),
)
async def test_a_bad_request_gets_an_answer_and_harms_no_other(tmp_path, request_bytes, message):
    async with serving(tmp_path):
        assert message in (await raw(tmp_path, request_bytes))["error"]
        assert (await Projector(tmp_path).status())["unit"] == "demo"


async def test_a_silent_client_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "REQUEST_TIMEOUT_S", 0.01)
    async with serving(tmp_path):
        assert "did not arrive" in (await raw(tmp_path, b'{"operation": "echo", "data_bytes": 5}\nab'))["error"]


async def test_a_dead_socket_is_replaced_and_a_live_one_is_not(tmp_path, caplog):
    with socket.socket(socket.AF_UNIX) as dead, socket_address(tmp_path) as address:
        dead.bind(address)
    async with serving(tmp_path) as first:
        async with serving(tmp_path):
            assert "another daemon" in caplog.text
        await Projector(tmp_path).light(brightness_pct=7)
        assert first.requests.resolve().brightness_pct == 7
