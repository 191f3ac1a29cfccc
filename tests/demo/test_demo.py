import os
import re
import signal
import socket
import subprocess
import sys
import time

import can
import pytest

from ecu.demo.stage import _Stage
from tests.dashboard.conftest import http, ready_line
from tests.mqtt.peers import Mosquitto, Subscriber, listens, publish
from tests.support import cli, eventually, free_port

FREE = ("--can-port", 0, "--mqtt-port", 0, "--http-port", 0)


def ports(process):
    return [int(port) for port in re.findall(r"127\.0\.0\.1:(\d+)", ready_line(process))]


@pytest.fixture
def subscribe(tmp_path):
    started = []

    def start(port, topic):
        started.append(Subscriber(port, topic, tmp_path / f"heard-{len(started)}"))
        return started[-1]

    yield start
    for subscriber in started:
        subscriber.process.kill()
        subscriber.process.wait()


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

    for advice in re.findall(r"  dlp-ecu (.+)", demo.log.read_text()):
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
