"""The real process. Its simulated board logs each broken rule, the removal of power at the exit included."""

import os
import signal
import socket

import pytest

from tests.links.uds.live import Daemon, await_answer, value
from tests.links.uds.rig import SECRET
from tests.support import eventually, free_port

CAR_DBC = """\
VERSION ""
BU_: DLP
BO_ 291 Heat: 2 DLP
 SG_ Array : 0|16@1- (0.01,0) [-100|200] "degC" Vector__XXX
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 10000;
BA_ "GenMsgCycleTime" BO_ 291 100;
"""


@pytest.mark.parametrize(
    ("number", "during"), [(signal.SIGTERM, "lit"), (signal.SIGTERM, "booting"), (signal.SIGHUP, "lit")]
)
def test_a_signal_parks_in_order(spawn_daemon, number, during):
    daemon = spawn_daemon()
    eventually(lambda: f"{during};" in daemon.log.read_text())
    daemon.send_signal(number)
    assert daemon.wait(30) == 0
    last_two = daemon.log.read_text().splitlines()[-2:]
    assert "shutting_down;" in last_two[0] and "off;" in last_two[1]
    assert "simulated board at" not in daemon.log.read_text()


def test_resets_leak_no_descriptor_and_no_thread(tmp_path):
    def held():
        with daemon.client() as client:
            for _ in range(3):
                client.ecu_reset(1)
                await_answer(client)
            eventually(lambda: value(client, 0x0100) == 3)
            return [len(os.listdir(f"/proc/{daemon.process.pid}/{kind}")) for kind in ("fd", "task")]  # noqa: PTH208

    (tmp_path / "secret").write_bytes(SECRET)
    with Daemon(tmp_path, tmp_path / "secret") as daemon:
        (descriptors, threads), later = held(), held()
    assert later[0] <= descriptors + 2 and later[1] <= threads + 1  # a write in progress, and an idle worker


def test_a_taken_port_or_a_missing_password_ends_the_start_before_any_power(spawn_daemon):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        can = {"interface": "socketcand-server", "port": taken.getsockname()[1], "required": []}
        for changes in ({"can": can}, {"mqtt": {"username": "car", "password_file": "absent"}}):
            daemon = spawn_daemon(**changes)
            assert daemon.wait(30) == 2
            assert "booting" not in daemon.log.read_text()


def test_a_reset_survives_the_loss_of_every_file_that_the_config_names(tmp_path):
    files = {"secret": SECRET.decode(), "password": "word", "commands.toml": "", "car.dbc": CAR_DBC}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    changes = {
        "mqtt": {"port": free_port(), "username": "car", "password_file": "password"},
        "chipset": {"command_file": "commands.toml"},
        "can": {"dbc": "car.dbc", "required": [], "signals": {"array_temp_c": "Heat.Array"}},
    }
    with Daemon(tmp_path, tmp_path / "secret", **changes) as daemon, daemon.client() as client:
        await_answer(client)
        for name in files:
            (tmp_path / name).unlink()
        client.ecu_reset(1)
        eventually(lambda: "the unit cannot be unlocked" in (tmp_path / "daemon.log").read_text())
        await_answer(client)
        eventually(lambda: value(client, 0x0100) == 3)
