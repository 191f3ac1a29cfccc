"""init --simulated, status and inject, against a running daemon."""

import json
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from ecu.config.load import load_config
from ecu.config.reference import reference_config
from ecu.tools.bringup import simulated_template
from ecu.tools.bringup.template import template
from tests.support import cli, free_port


@pytest.mark.parametrize("chipset", ["dlpc431", "dlpc3439", "dlpc3470", "dlpc3479", "dlpc1438"])
def test_a_simulated_config_is_the_reference_board_and_lacks_only_tune(run, chipset):
    assert run("init", 'my "rear".toml', "--simulated", "--chipset", chipset, "--can-port", 0).status == 0
    config, reference = load_config(Path('my "rear".toml')), reference_config(chipset)
    for table in ("board", "dmd", "optics", "leds", "picture"):
        assert getattr(config, table) == getattr(reference, table)
    assert config.state_dir.name == 'my "rear"-state' and config.startup.power
    done = run("check", "config", 'my "rear".toml')
    assert done.status == 0 and "on a simulated board" in done.out
    assert not [line for line in done.out.split("\n") if line.startswith("warning") and "dlp-ecu tune" not in line]


def test_a_busy_port_is_passed_over(run, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        monkeypatch.setattr(simulated_template, "DEFAULT_PORT", port := busy.getsockname()[1])
        assert tomllib.loads(run("init", "-", "--simulated").out)["can"]["port"] != port
    assert tomllib.loads(run("init", "-", "--simulated").out)["can"]["port"] == port


def test_a_real_boards_config_that_is_switched_to_simulated_is_refused(run):
    Path("rear.toml").write_text(template("dlpc431").replace('kind = "linux"', 'kind = "simulated"'))
    for command in (("check", "config"), ("run", "--config"), ("park", "--config")):
        done = cli(*command, "rear.toml")
        assert done.returncode == 2 and "names real wiring" in done.stderr
    assert "has no state_dir" in run("status", "--config", "rear.toml").err


def test_status_and_inject_tell_the_story_of_a_fault(run, spawn):
    run("init", "rear.toml", "--simulated", "--unit", "rear", "--can-port", 0)
    config = "--config", "rear.toml"
    done = run("status", *config)
    assert done.status == 1 and "dlp-ecu run" in done.err
    spawn("run", *config)
    assert run("status", *config, "--wait", "lit").out.startswith("rear (simulated DLPC431): lit\n")
    assert "no fan" in run("inject", "fan-stall", "--state-dir", "rear-state").err
    assert "B1A43-1C" in run("inject", "pmic-dmd-rail", *config).out
    said = run("status", *config, "--wait", "fault").out
    assert "latched" in said and "Measure the rails" in said and "dlp-ecu inject none" in said
    assert run("inject", "none", "--ambient-c", 40, *config).out.endswith("40 °C, and the heat sink has 3 K/W.\n")
    now = json.loads(run("status", *config, "--json").out)
    assert (now["state"], now["incident_w"], now["injected"]) == ("fault", 0, "none") and "B1A43-1C" in now["dtcs"]
    done = run("status", *config, "--wait", "lit", "--timeout", 1)
    assert done.status == 1 and "diag clear" in done.err


def test_a_request_against_the_vehicle_says_why(run, spawn_daemon):
    spawn_daemon(can={"interface": "socketcand-server", "port": free_port(), "required": ["vehicle"]})
    run("status", "--state-dir", "state", "--wait", "off")
    done = run("picture", "light", "--on", "--state-dir", "state")
    assert (done.status, json.loads(done.out)["power"]) == (1, False) and "VehicleState missing" in done.err
    done = run("picture", "test", "grid", "--state-dir", "state")
    assert done.status == 0 and "there is no picture now. The vehicle forbids" in done.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("inject diode_open --state-dir .", "did you mean diode-open?"),
        ("inject --state-dir .", "i2c-nak"),
        ("inject none --list", "injects nothing"),
        ("status --state-dir . --wait bright", "nor a state"),
        ("status --state-dir . --wait lit --timeout nan", "--timeout"),
        ("init --can-port 5", "add --simulated"),
        ("init --unit .rear", "starting with a letter or digit"),
    ],
)
def test_bad_input_exits_2(run, arguments, cause):
    done = run(*arguments.split())
    assert done.status == 2 and cause in done.err


def test_a_missing_tester_names_what_to_install():
    """In a process of its own, because unloading the tester here would leave later tests with two of each module."""
    script = "import sys; sys.modules['isotp'] = None; from ecu.cli import main; main()"
    command = [sys.executable, "-c", script, "diag", "codes", "--port", str(free_port())]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert done.returncode == 2 and "install.sh --with tester" in done.stderr
