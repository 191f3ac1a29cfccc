"""A real daemon in another process, and stock udsoncan over can-isotp to talk to it."""

import hashlib
import hmac
import json
import socket
import subprocess
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from io import StringIO
from unittest.mock import patch

import can
import isotp
import udsoncan
from udsoncan.client import Client
from udsoncan.connections import PythonIsoTpConnection
from udsoncan.exceptions import TimeoutException

from ecu.cli import main
from ecu.config.reference import reference_settings
from tests.links.uds.rig import SECRET
from tests.support import DLP_ECU, eventually, free_port, to_toml


def diag(*args):
    """The command in this process, which saves the time that its imports take."""
    status, arguments = 0, ["dlp-ecu", "diag", *map(str, args)]
    with patch("sys.argv", arguments), redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        try:
            main()
        except SystemExit as exit_:
            status = exit_.code
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())


class Daemon:
    def __init__(self, folder, secret_file, controller="dlpc431", **changes):
        self.port, self.config, self.state_dir = free_port(), folder / "unit.toml", folder / "state"
        self._log = folder / "daemon.log"
        bench = {"interface": "socketcand-server", "port": self.port, "required": [], "sleep_after_s": "never"}
        changes["can"] = bench | changes.get("can", {})
        changes["uds"] = {"secret_file": secret_file} | changes.get("uds", {})
        changes = {"unit": "rear-left", "state_dir": self.state_dir, "startup": {"power": True}} | changes
        self.config.write_text(to_toml(reference_settings(controller, **changes)))

    def __enter__(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen([*DLP_ECU, "run", "--config", self.config], stdout=log, stderr=log)
        try:
            eventually(self._listens)
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait(30)
        assert "Traceback" not in (log := self._log.read_text()), log

    def _listens(self):
        assert self.process.poll() is None, self._log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def diag(self, *args):
        return diag(*args, "--config", self.config, "--timeout", 10)

    def json(self, *args):
        done = self.diag(*args, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def bus(self):
        return can.Bus(interface="socketcand", host="127.0.0.1", port=self.port, channel="can0", tcp_tune=True)

    @contextmanager
    def client(self):
        config = udsoncan.configs.default_client_config | {
            "security_algo": lambda seed: hmac.new(SECRET, seed, hashlib.sha256).digest(),
            "data_identifiers": {
                0x0100: "B",
                0x0101: ">h",
                0x0103: ">H",
                0x0140: ">3H",
                0xF186: "B",
                0xF190: udsoncan.AsciiCodec(17),
                0xF197: udsoncan.AsciiCodec(7),
            },
            "input_output": {0x0111: ">H"},
            "use_server_timing": False,  # a loaded test machine cannot promise P2
            "p2_timeout": 10,
            "request_timeout": 30,
        }
        with self.bus() as bus:
            stack = isotp.CanStack(bus, address=isotp.Address(txid=0x7E0, rxid=0x7E8), params={"blocksize": 3})
            with Client(PythonIsoTpConnection(stack), config) as client:
                await_answer(client)
                yield client


def await_answer(client):
    def answers():
        with suppress(TimeoutException):
            return client.send_request(udsoncan.Request(udsoncan.services.TesterPresent, 0), timeout=2)

    eventually(answers)


def value(client, did):
    return client.read_data_by_identifier_first(did)[0]


def unlock(client, session=3):
    client.change_session(session)
    client.unlock_security_access(1)
