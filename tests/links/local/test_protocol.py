"""The public protocol, spoken by socat and by the Python API."""

import asyncio
import contextlib
import json
import os
import socket
from subprocess import PIPE

import pytest

from ecu.client import BadArgument, Projector, Refused
from ecu.config.reference import reference_config
from ecu.links.local import link as local
from ecu.links.local.protocol import SOCKET_NAME
from ecu.links.local.status import Subscription
from ecu.model.faults import Fault
from ecu.model.values import Snapshot, Source, State
from tests.links.local.test_link import connect, raw, serving, soon
from tests.support import tool

SUBSCRIBE = b'{"operation": "subscribe"}\n'


async def socat(folder, request, patience_s=30):
    """It closes its sending side at once, as it does after `echo ... |`."""
    command = tool("socat"), f"-t{patience_s}", "-", f"UNIX-CONNECT:{SOCKET_NAME}"
    process = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, cwd=folder)
    process.stdin.write(request)
    process.stdin.close()
    return process


async def reply(process):
    return json.loads(await asyncio.wait_for(process.stdout.readline(), 30))


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n", b""])
async def test_socat_asks_for_light(tmp_path, line_end):
    async with serving(tmp_path):
        request = b'{"operation": "light", "arguments": {"power": true, "brightness_pct": 35}}'
        process = await socat(tmp_path, request + line_end)
        now = (await reply(process))["result"]
        assert (now["power"], now["brightness_pct"], now["source"], now["unmet"]) == (True, 35, "local", None)
        assert await process.wait() == 0


async def test_socat_hears_of_each_change_and_of_the_end(tmp_path):
    async with serving(tmp_path) as hub:
        process = await socat(tmp_path, SUBSCRIBE)
        assert (await reply(process))["result"]["why"] == "Power is not asked for."
        hub.requests.ask(Source.CAN, brightness_pct=12)
        assert (await reply(process))["result"]["brightness_pct"] == 12
        hub.report(Fault.FAN_STALLED, True)
        assert (await reply(process))["result"]["faults"][0]["advice"] == Fault.FAN_STALLED.advice
    assert "daemon stopped" in (await reply(process))["error"]
    assert await process.wait() == 0


async def test_a_request_that_cannot_take_effect_says_why(tmp_path):
    async with serving(tmp_path) as hub:
        unit = Projector(tmp_path)
        hub.requests.inhibit("ignition off", True)
        assert (await unit.light(power=True))["unmet"] == "The vehicle forbids power: ignition off."
        hub.requests.inhibit("ignition off", False)
        with hub.requests.hold("update"):
            assert "keeps the chipset powered" in (await unit.light(power=False))["unmet"]
        hub.requests.tester.brightness_pct = 5
        assert "tester overrides the brightness" in (await unit.light(brightness_pct=50))["unmet"]
        assert (await unit.light(power=True))["unmet"] is None
        hub.requests.tester.power = True
        assert "tester overrides the power" in (await unit.light(power=False))["unmet"]


@pytest.mark.parametrize(
    ("request_bytes", "message"),
    [
        (b'{"operation": "status"}\n{"operation": "light", "arguments": {"power": true}}\n', "one request"),
        (b'{"operation": "status", "arguments": {"power": true}}\n', "power: unknown key"),
        (b'{"operation": "light", "power": true}\n', "power: unknown key"),
        (b'{"operation": "light", "arguments": {"brightness": 5}}\n', "did you mean brightness_pct"),
    ],
)
async def test_no_part_of_a_request_is_dropped_in_silence(tmp_path, request_bytes, message):
    async with serving(tmp_path):
        answer = await raw(tmp_path, request_bytes)
        assert message in answer["error"] and answer["bad_argument"]


async def test_a_request_on_a_subscribers_connection_is_refused(tmp_path):
    async with serving(tmp_path):
        reader, writer = await asyncio.open_unix_connection(sock=connect(tmp_path))
        writer.write(SUBSCRIBE)
        assert "result" in json.loads(await reader.readline())
        writer.write(b'{"operation": "light", "arguments": {"power": true}}\n')
        assert "one request" in json.loads(await reader.readline())["error"]
        writer.close()


async def test_subscribers_leave_room_for_requests_and_free_their_places(tmp_path):
    async with serving(tmp_path) as hub:
        unit = Projector(tmp_path)
        async with contextlib.AsyncExitStack() as stack:
            for _ in range(local.MAX_SUBSCRIBERS):
                await anext(await stack.enter_async_context(contextlib.aclosing(unit.changes())))
            with pytest.raises(Refused, match="8 subscribers"):
                await anext(unit.changes())
            assert (await unit.status())["state"] == "off"
        await soon(lambda: not hub._watchers)
        assert (await unit.wait_for("off"))["unit"] == "demo"


async def test_a_subscriber_that_fell_behind_gets_whole_lines_and_then_the_present(tmp_path):
    async with serving(tmp_path) as hub:
        with connect(tmp_path) as slow:
            slow.send(SUBSCRIBE)
            await soon(lambda: hub._watchers)
            for step in range(5001):
                hub.requests.ask(Source.CAN, brightness_pct=step / 50)
                hub.publish(Snapshot(request=hub.requests.resolve()))
            reader, writer = await asyncio.open_unix_connection(sock=slow)
            lines = 1
            while json.loads(await reader.readline())["result"]["brightness_pct"] != 100:
                lines += 1
            writer.close()
    assert lines < 5000


def test_measurements_come_once_a_second_and_a_new_state_at_once():
    sent = []
    subscription = Subscription(reference_config(), lambda now: not sent.append((now["state"], now["array_temp_c"])))
    for tick in range(45):
        state = State.DERATED if tick >= 13 else State.LIT
        subscription.see(Snapshot(uptime_s=tick / 8, state=state, array_temp_c=min(tick, 25)))
    assert sent == [("lit", 0), ("lit", 8), ("derated", 13), ("derated", 21), ("derated", 25)]


async def test_waiting_outlasts_a_start_and_a_time_out_says_why(tmp_path):
    unit = Projector(tmp_path)
    waiting = asyncio.create_task(unit.wait_for("b1a60-93"))
    with pytest.raises(Refused, match="no daemon answers"):
        await unit.wait_for("lit", timeout_s=0.05)
    async with serving(tmp_path) as hub:
        hub.report(Fault.FAN_STALLED, True)
        assert (await waiting)["dtcs"] == ["B1A60-93"]
        with pytest.raises(Refused, match=r"for lit, but the state is off\. Power is not asked for"):
            await unit.wait_for("lit", timeout_s=1)
        with pytest.raises(BadArgument, match="nor a state: off, booting"):
            await unit.wait_for("on")


async def test_a_real_board_takes_no_fault(tmp_path):
    async with serving(tmp_path) as hub:
        hub.config = hub.config.model_copy(update={"board": hub.config.board.model_copy(update={"kind": "linux"})})
        with pytest.raises(Refused, match="runs on a real board"):
            await Projector(tmp_path).inject("i2c-nak")


@pytest.mark.parametrize(
    ("operation", "arguments", "kept"),
    [
        ("firmware_update", {}, True),
        ("clear_latch", {}, True),
        ("calibrate", {"gains": [1, 1, 1]}, True),
        ("calibrate", {}, False),
        ("status", {}, False),
    ],
)
async def test_another_user_may_not_flash_calibrate_or_release_a_latch(
    tmp_path, monkeypatch, operation, arguments, kept
):
    async def is_denied(uid):
        ours, loop = os.geteuid(), asyncio.get_running_loop()
        with socket.socket(socket.AF_UNIX) as connection:
            os.seteuid(uid)
            try:
                connection.connect(SOCKET_NAME)
            finally:
                os.seteuid(ours)
            connection.sendall(json.dumps({"operation": operation, "arguments": arguments}).encode() + b"\n")
            connection.setblocking(False)
            return b"only root" in await loop.sock_recv(connection, 4096)

    if os.geteuid():
        pytest.skip("only root can connect as another user")
    monkeypatch.chdir(tmp_path)
    async with serving(tmp_path):
        tmp_path.chmod(0o750)  # the user keeps root's group, which is the daemon's here
        assert (await is_denied(0), await is_denied(65534)) == (False, kept)
