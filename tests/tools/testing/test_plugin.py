"""The plug-in under a pytest of its own, as a user runs it."""

import os
import subprocess
import sys

from ecu.config.reference import reference_settings
from ecu.tools.bringup.template import template
from ecu.tools.testing.unit import bench_config
from tests.support import ROOT, to_toml

USERS_TESTS = """
import asyncio
import pytest
from ecu.client import Refused

pytestmark = pytest.mark.dlp(startup={"power": True, "brightness_pct": 70})


@pytest.mark.dlp(can={"required": []}, startup={"brightness_pct": 30})
def test_passes(dlp_unit, dlp_bus, dlp_tester):
    async def from_a_coroutine():
        return dlp_unit.wait_for("lit")

    assert asyncio.run(from_a_coroutine())["brightness_pct"] == 30
    assert dlp_unit.config.mqtt is None and dlp_unit.status()["unit"] == "rear"
    assert 0x610 in {dlp_bus.recv(10).arbitration_id for _ in range(10)}
    dlp_tester.write("brightness_pct", 45)
    dlp_tester.write("calibration", 1.0, 1.1, 0.9)
    assert dlp_tester.run("self_test")["identity"] == "passed"
    assert dlp_unit.light(power=True)["brightness_pct"] == 45
    assert dlp_tester.client.tester_present().positive
    dlp_unit.inject("pmic-dmd-rail")
    dlp_unit.wait_for("fault")
    dlp_unit.inject("none")
    assert dlp_tester.read("state") == "fault" and dlp_tester.codes()["B1A43-1C"]["occurrences"] == 1
    with pytest.raises(Refused, match="needs a running controller"):
        dlp_unit.perform("self_test")
    dlp_tester.clear()
    dlp_unit.wait_for("lit")


def test_waits_in_vain(dlp_unit):
    dlp_unit.wait_for("lit", timeout_s=1)


@pytest.mark.dlp(can={"required": []}, board={"scenario": "blind.toml"}, sensor={"ambient_input": None})
def test_breaks_a_rule(dlp_unit):
    dlp_unit.wait_for("lit")


@pytest.mark.dlp(can={"requierd": []})
def test_misspells(dlp_unit):
    pass
"""


def test_only_a_config_with_a_bus_waits_for_a_vehicle(tmp_path):
    for changes, required in (({}, set()), ({"can": {"channel": "can1"}}, {"request", "vehicle"})):
        (tmp_path / "unit.toml").write_text(to_toml(reference_settings(**changes)))
        assert bench_config(tmp_path / "unit.toml", tmp_path, []).can.required == required


def pytest_in(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-p", "ecu.tools.testing.plugin", "-rfE", *arguments]
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONPATH": str(ROOT), "COLUMNS": "250"}
    command.append(f"--basetemp={folder / 'temp'}")
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=110).stdout


def test_a_real_boards_config_serves_a_users_tests(tmp_path):
    config = template("dlpc431", "rear").replace('channel = "can0"', 'channel = "can0"\nstatus_id = 0x610')
    (tmp_path / "rear.toml").write_text(config.replace("# state_dir", "state_dir") + '[mqtt]\nhost = "fleet.invalid"\n')
    (tmp_path / "blind.toml").write_text("duration_s = 1\n[plant]\nstart_c = 110\nsensor_offset_k = -40\n")
    (tmp_path / "pytest.ini").write_text("[pytest]\ndlp_config = rear.toml\naddopts = --strict-markers\n")
    (tmp_path / "test_mine.py").write_text(USERS_TESTS)
    out = pytest_in(tmp_path)
    assert "1 failed, 2 passed, 2 errors" in out, out
    told = {line.split("::")[1].split()[0]: line for line in out.split("\n") if line.startswith(("FAILED ", "ERROR "))}
    assert "The vehicle forbids power: VehicleState missing" in told["test_waits_in_vain"]
    assert "lit above the rated array temperature" in told["test_breaks_a_rule"]
    assert "did you mean required?" in told["test_misspells"]
    assert not (tmp_path / "state").exists()


def test_nothing_heavy_loads_until_a_fixture_is_used_and_a_missing_config_is_named(tmp_path):
    (tmp_path / "test_mine.py").write_text(
        "import sys\n"
        "def test_other():\n    assert not {'pydantic', 'can', 'udsoncan', 'ecu.config'} & sys.modules.keys()\n"
        "def test_unit(dlp_unit):\n    pass\n"
    )
    out = pytest_in(tmp_path)
    assert "1 passed, 1 error" in out and "--dlp-config FILE" in out
    assert "absent.toml: no such file" in pytest_in(tmp_path, "--dlp-config", "absent.toml")
