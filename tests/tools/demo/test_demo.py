import asyncio
import itertools
import os
import re
import signal
import socket
import subprocess
import sys
import time

import can
import pytest

from ecu.config.reference import reference_config
from ecu.core.store import Store
from ecu.core.unit import Unit
from ecu.model.values import State
from ecu.sim.world import open_world
from ecu.tools.demo.stage import _Stage, _world
from tests.links.mqtt.peers import Mosquitto, listens, publish
from tests.support import cli, eventually, free_port, virtual
from tests.tools.dashboard.conftest import http, ready_line
from tests.tools.demo.conftest import FREE, ports


def test_all_listens_when_ready_and_ctrl_c_parks(spawn, subscribe, tmp_path):
    demo = spawn("demo", *FREE, "--state-dir", tmp_path / "state", start_new_session=True)
    can_port, mqtt_port, http_port = ports(demo)
    assert http(f"http://127.0.0.1:{http_port}/").status == 200
    with can.Bus(interface="socketcand", host="127.0.0.1", port=can_port, channel="can0", tcp_tune=True) as bus:
        assert bus.recv(30) is not None
    everything = subscribe(mqtt_port, "dlp/#")
    everything.until("telemetry", state="lit")
    telemetry = subscribe(mqtt_port, "dlp/demo/telemetry")
    publish(mqtt_port, "dlp/demo/command", {"id": "1", "time": time.time(), "world": {"ambient_c": 40}})
    everything.until("world", ambient_c=40)
    assert {topic for topic, _ in eventually(telemetry.messages)} == {"dlp/demo/telemetry"}  # nobody else's retained

    advices = re.findall(r"(?m)^  .+  dlp-ecu (.+)", demo.log.read_text())
    assert [advice.split()[0] for advice in advices] == ["diag", "status", "picture", "tune"]
    for advice in advices[:-1]:  # a measurement takes minutes
        result = cli(*advice.split())
        assert result.returncode == 0, result.stderr

    os.killpg(demo.pid, signal.SIGINT)
    assert demo.wait(30) == 0
    eventually(lambda: everything.on("availability")[-1] == "offline")
    assert [event["state"] for event in everything.on("event")][-2:] == ["shutting_down", "off"]
    assert not any(map(listens, (can_port, mqtt_port, http_port)))
    assert not re.search("Traceback|WARNING|ERROR", demo.log.read_text())


def test_nothing_outlives_kill_9(spawn, tmp_path):
    demo = spawn("demo", *FREE, "--chipset", "dlpc3479", env=os.environ | {"TMPDIR": str(tmp_path)})
    served = ports(demo)
    assert "limits of this dlpc3479 board are examples" in demo.log.read_text()
    demo.kill()
    assert eventually(lambda: not any(map(listens, served)))


def test_a_broker_that_is_down_is_waited_for(spawn, tmp_path):
    broker = Mosquitto(tmp_path)
    demo = spawn("demo", "--can-port", 0, "--http-port", 0, "--broker", f"127.0.0.1:{broker.port}")
    ready_line(demo)
    with broker:
        assert broker.subscribe("dlp/#").until("telemetry", state="lit")
        demo.terminate()
        assert demo.wait(30) == 0


def test_a_plain_install_runs_and_says_what_is_missing():
    hidden = "sys.modules.update(dict.fromkeys(['amqtt', 'aiohttp', 'prometheus_client', 'udsoncan']))"
    code = f"import sys; {hidden}; from ecu.cli import main; main()"
    with subprocess.Popen([sys.executable, "-c", code, "demo", "--can-port", "0"], stdout=subprocess.PIPE) as demo:
        try:
            assert demo.stdout.readline().startswith(b"ready")
            assert re.search(rb"amqtt is missing.*\[tools\]", demo.stdout.readline())
        finally:
            demo.terminate()
    assert demo.returncode == 0


async def play(*changes, chipset="dlpc431", each_s=30):
    """The demo's own world, for a while after each change. Gives the snapshot, picture and array of each tick."""
    with open_world(reference_config(chipset, startup={"power": True}, **_world(chipset, None))) as world:
        unit, plant, ticks = Unit(world.config, world.board.board(), Store(None)), world.board.plant, []
        world.attach(unit.hub)
        running = asyncio.create_task(unit.run())
        await unit.hub.until(lambda now: now.incident_w > 0)
        with unit.hub.watching(lambda now: ticks.append((now, plant.mirrors_on, plant.array_c))):
            for change in changes:
                await unit.hub.perform("world", change)
                await asyncio.sleep(each_s)
        unit.loop.stop()
        await running
    assert not world.board.violations, changes
    return ticks


@virtual
async def test_a_film_plays_on_at_the_limit_with_a_steady_light():
    ticks = await play({}, each_s=720)
    assert {now.state for now, _, _ in ticks[20:200]} == {State.LIT} and ticks[550][0].state is State.DERATED
    after_its_end = ticks[6000:]
    light_w = [now.incident_w for now, _, _ in after_its_end]
    assert len({picture for _, picture, _ in after_its_end}) > 10
    assert all(0.97 < later_w / now_w < 1.05 for now_w, later_w in zip(light_w, light_w[100:], strict=False))
    assert not any(now.faults for now, _, _ in ticks)
    assert all(now.picture_level is not None and now.limited_by.label == "thermal" for now, _, _ in after_its_end)


@virtual
async def test_a_picture_that_is_asked_for_ends_the_film():
    assert {picture for _, picture, _ in await play({"mirrors_on": 0.5})} == {0.5}


@virtual
async def test_the_hot_cabin_button_dims_the_picture_within_a_minute():
    end = (await play({"ambient_c": 81, "over_s": 4}, each_s=60))[-1][0]
    assert (end.state, end.faults) == (State.DERATED, set())
    assert end.incident_w < 0.8 * end.requested_w


@pytest.mark.parametrize(("chipset", "hottest_c"), [("dlpc431", 110), ("dlpc3479", 75)])
@virtual
async def test_the_ends_of_the_sliders_bring_no_light_above_the_rating(chipset, hottest_c):
    """The sliders change the world faster than any cabin does. The board records light above the rating."""
    for cooling, first_c in itertools.product((1, 10), (-50, hottest_c - 29)):
        cabins = ({"ambient_c": cabin_c, "over_s": 4} for cabin_c in (first_c, hottest_c))
        await play({"sink_k_per_w": cooling}, *cabins, chipset=chipset)


def test_a_busy_default_port_gives_way_to_a_free_one():
    stage = _Stage()
    with socket.create_server(("127.0.0.1", 0)) as busy, stage.listen(None, busy.getsockname()[1], "--can-port") as got:
        busy_port, port = busy.getsockname()[1], got.getsockname()[1]
    assert stage.notes == [f"Port {busy_port} is in use, so this demo has --can-port {port}."]


def test_bad_options_exit_2_and_leave_nothing_running():
    spare = free_port()
    with socket.create_server(("127.0.0.1", 0)) as busy:
        for options, cause in [
            (["--can-port", 0, "--mqtt-port", spare, "--http-port", busy.getsockname()[1]], "with --http-port"),
            (["--can-port", busy.getsockname()[1]], "with --can-port"),
            (["--scenario", "nowhere"], "hot-cabin"),
            (["--broker", "mqtt://host"], "HOST:PORT"),
        ]:
            result = cli("demo", *options)
            assert (result.returncode, cause in result.stderr) == (2, True), result.stderr
    assert not listens(spare)
