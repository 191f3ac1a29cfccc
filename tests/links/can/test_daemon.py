"""The running daemon, seen through python-can's own socketcand client."""

import re
import socket
import subprocess
import sys
import time
import tomllib
from collections import Counter

import can
import cantools
import pytest

from ecu.config.can import SERVER, CanConfig
from ecu.config.reference import reference_config, reference_settings
from ecu.links.can.matrix import export_dbc
from ecu.links.can.opening import check
from tests.links.can.support import DATABASE, decoded, protected
from tests.links.can.test_mapping import PATH
from tests.support import ROOT, cli, eventually, free_port, to_toml

BENCH = {"timeout_s": 3, "required": [], "sleep_after_s": "never"}
PAGE = (ROOT / "docs/can.md").read_text()
SETTINGS = [tomllib.loads(block) for block in re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)]


class Car:
    """Sends what is in `sending` every 100 ms for as long as a test waits."""

    def __init__(self, port):
        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        eventually(listens, 60)
        self.bus = can.Bus(interface="socketcand", host="127.0.0.1", port=port, channel="can0", tcp_tune=True)
        self.units = [DATABASE]
        self.sending = {}
        self.seen = [{}, {}]
        self.states = []
        self._counters = Counter()
        self._due_s = 0

    def send(self, name, unit=0, **signals):
        self.sending[self.units[unit].get_message_by_name(name)] = signals

    def wait_for(self, unit=0, **expected):
        deadline_s = time.monotonic() + 40
        while any(self.seen[unit].get(name) != value for name, value in expected.items()):
            assert time.monotonic() < deadline_s, self.seen[unit]
            self._cycle()
        return self.seen[unit]

    def _cycle(self):
        if time.monotonic() > self._due_s:
            self._due_s = time.monotonic() + 0.1
            for message, signals in self.sending.items():
                self._counters[message] += 1
                frame = protected(message, self._counters[message], **signals)
                self.bus.send(can.Message(arbitration_id=frame.can_id, data=frame.data, is_extended_id=False))
        if frame := self.bus.recv(0.02):
            for seen, database in zip(self.seen, self.units, strict=False):
                for message in database.messages:
                    if message.frame_id == frame.arbitration_id:
                        seen |= decoded(message, frame.data)
            if self.states[-1:] != [self.seen[0].get("state")]:
                self.states.append(self.seen[0].get("state"))


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def daemon(spawn_daemon, port):
    return spawn_daemon(can={"interface": SERVER, "port": port} | BENCH, governor={"fade_s": 0.1})


@pytest.fixture
def car(daemon, port):
    car = Car(port)
    with car.bus:
        yield car


def test_a_drive(daemon, car):
    seen = car.wait_for(state="lit", incident_w=pytest.approx(12.1, abs=0.1), fault_count=0, requested_by="config")
    eventually(lambda: car._cycle() or seen["array_temp_c"] != "not_available")
    assert 0 < seen["array_temp_c"] - seen["diode_temp_c"] < 2

    car.send("ProjectorRequest", power_request="on", brightness_request_pct=50)
    car.send("VehicleState", ignition="run", supply_v=13.8, ambient_lx=100)
    car.wait_for(requested_by="can", brightness_pct=30, incident_w=pytest.approx(0.3 * 12.1, abs=0.1))

    car.send("VehicleState", ignition="crank", supply_v=7)
    car.wait_for(state="off", inhibited="yes", incident_w=0)
    car.send("VehicleState", ignition="run", supply_v=13.8)
    car.wait_for(state="lit", fault_count=0)

    car.send("VehicleState", ignition="run", supply_v=18)
    car.wait_for(state="off", dtc="U3003-17 Vehicle supply too high")
    car.send("VehicleState", ignition="run", supply_v=13.8)
    car.wait_for(state="lit", fault_count=0)

    del car.sending[DATABASE.get_message_by_name("ProjectorRequest")]
    car.wait_for(state="off", inhibited="no", dtc="U0184-87 Projector request frame missing")
    car.send("ProjectorRequest", power_request="on")
    car.wait_for(state="lit", fault_count=0)

    daemon.terminate()
    car.wait_for(state="off")
    assert daemon.wait(20) == 0
    assert "fault" not in car.states and "Traceback" not in daemon.log.read_text()


def test_the_manuals_script_and_its_second_unit(car, port, spawn, tmp_path):
    second = SETTINGS[2] | {"unit": "second", "startup": {"power": True}}
    second["can"] = second["can"] | {"interface": "socketcand", "port": port} | BENCH
    (tmp_path / "second.toml").write_text(to_toml(reference_settings(**second)))
    spawn("run", "--config", tmp_path / "second.toml")
    car.units.append(cantools.database.load_string(export_dbc(CanConfig(**second["can"])), "dbc"))
    car.wait_for(1, state="lit")

    (tmp_path / "projector.dbc").write_text(export_dbc(CanConfig()))
    script = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1].replace("29536", str(port))
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert "'brightness_pct': 40.0" in result.stdout.splitlines()[-1], result.stderr

    car.send("ProjectorRequest", 1, brightness_request_pct=70)
    car.wait_for(1, state="lit", brightness_pct=70, fault_count=0)
    assert car.seen[0]["brightness_pct"] == 40
    car.send("VehicleState", ignition="off")
    car.wait_for(0, state="off")
    car.wait_for(1, state="off")


def test_the_manuals_settings_are_valid(monkeypatch):
    monkeypatch.chdir(PATH.parent)
    assert len(SETTINGS) == 3
    for settings in SETTINGS:
        check(reference_config(**settings))


def test_a_wrong_mapping_stops_the_start(tmp_path, port):
    settings = {"interface": SERVER, "port": port, "dbc": PATH, "signals": {"supply_v": "Batery"}}
    (tmp_path / "unit.toml").write_text(to_toml(reference_settings(can=settings)))
    result = cli("run", "--config", tmp_path / "unit.toml")
    assert result.returncode == 2 and "Traceback" not in result.stderr
    assert re.search(r"```text\n(.*?)```", PAGE, re.DOTALL)[1] in result.stderr
