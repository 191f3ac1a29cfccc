"""`dlp-ecu diag` as a user runs it."""

import json
import signal
import subprocess
from zipfile import ZipFile

import pytest

from ecu import __version__
from ecu.links.uds.catalogue import BRIGHTNESS, CALIBRATION, CATALOGUE, POWER, VIN
from ecu.model.errors import InputError
from ecu.model.faults import Fault
from ecu.tools.tester.names import find_code, find_did, parse_arguments, parse_values
from ecu.tools.tester.pdx import write_pdx
from ecu.tools.tester.reference import reference_page
from tests.links.uds.live import Daemon, diag
from tests.support import DLP_ECU, ROOT, eventually, free_port


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, secret_file):
    """On CAN FD with 29-bit IDs, and with a request frame that nobody sends."""
    can = {"fd": True, "required": ["request"], "on_timeout": "hold", "timeout_s": 0.3}
    uds = {"request_id": 0x18DA10F1, "reply_id": 0x18DAF110, "extended_ids": True, "block_size": 2}
    with Daemon(tmp_path_factory.mktemp("unit"), secret_file, can=can, uds=uds) as running:
        eventually(lambda: running.json("read", "state") == {"state": "lit"})
        yield running


def test_read_gives_every_value_and_shows_units(daemon):
    values = daemon.json("read")
    assert list(values) == [did.name for did in CATALOGUE.data.values()]
    assert (values["serial_number"], values["fan_rpm"], values["calibration"]["red_gain"]) == ("rear-left", None, 1)
    lines = daemon.diag("read", "0101", "Fan-RPM").stdout.splitlines()
    assert lines[0].split()[::2] == ["array_temp_c", "°C"] and "not available" in lines[1]


def test_options_name_the_unit_and_only_the_demo_has_a_default_secret(daemon):
    done = diag("--port", daemon.port, "--request-id", "18DA10F1", "power", "off", "--reply-id=0x18daf110")
    assert done.returncode == 2 and "--secret-file" in done.stderr


def test_a_brightness_request_outlasts_the_tester(daemon):
    assert daemon.json("brightness", "40%") == {"brightness_pct": 40}
    lines = daemon.diag("watch", "requested_w", "--count", 3, "--interval", 0.2, "--json").stdout.splitlines()
    assert len(lines) == 3 and json.loads(lines[-1])["requested_w"] == 4.84


def test_an_override_is_held_until_interrupted(daemon):
    command = [*DLP_ECU, "diag", "override", "power=off", "--hold", "inf", "--config", daemon.config, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as holding:
        assert json.loads(holding.stdout.readline()) == {"power": "off"}
        holding.send_signal(signal.SIGINT)
    assert daemon.json("read", "power", "session") == {"power": "on", "session": "default"}
    eventually(lambda: daemon.json("read", "state") == {"state": "lit"})


def test_codes_are_listed_explained_and_cleared(daemon):
    (code,) = eventually(lambda: daemon.json("codes"))
    assert (code["code"], code["status"], code["occurrences"]) == ("U0184-87", 0x2F, 1)
    text = daemon.diag("explain", "u018487").stdout
    assert Fault.REQUEST_TIMEOUT.advice in text and "first failure" in text and "array_temp_c" in text
    assert daemon.json("clear", "request_timeout") == {"cleared": "U0184-87"}


def test_a_routine_runs_to_its_end_and_a_refusal_says_why(daemon):
    assert daemon.json("run", "self_test")["led_readback"] == "passed"
    done = daemon.diag("override", "fan_pct=50")
    assert done.returncode == 1 and "NRC 22" in done.stderr and "no fan" in done.stderr


def test_nobody_there(daemon):
    for arguments, cause in ((["--port", free_port()], "dlp-ecu demo"), (["--port", daemon.port], "no reply")):
        done = diag("read", "--timeout", 0.1, *arguments)
        assert done.returncode == 1 and cause in done.stderr


@pytest.mark.parametrize(
    ("did", "texts", "values"),
    [
        (POWER, ["ON"], {"power": "on"}),
        (BRIGHTNESS, [" 12.5 %"], {"brightness_pct": 12.5}),
        (CALIBRATION, ["blue-gain=1.2", "1", "red_gain=.9"], {"red_gain": 0.9, "green_gain": 1, "blue_gain": 1.2}),
    ],
)
def test_typed_values(did, texts, values):
    assert parse_values(did.record, texts) == values


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: parse_values(BRIGHTNESS.record, ["nan"]), "from 0 to 100"),
        (lambda: parse_values(BRIGHTNESS.record, ["1,5"]), "from 0 to 100"),
        (lambda: parse_values(VIN.record, ["WVW"]), "17 digits"),
        (lambda: parse_values(CALIBRATION.record, ["1"]), "red_gain, green_gain, blue_gain"),
        (lambda: parse_values(CALIBRATION.record, ["1", "1", "red_gain=1"]), "blue_gain is missing"),
        (lambda: find_did("array_temp"), "did you mean array_temp_c"),
        (lambda: find_did("state", offering="write"), "cannot be written"),
        (lambda: find_code("B1A00"), "B1A00-98"),
    ],
)
def test_mistakes_are_explained(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()


def test_operation_arguments():
    typed = ["curtain=blue", "freeze=true", "crop=0,0,64,36", "look=null", 'leds=["red"]']
    assert list(parse_arguments(typed).values()) == ["blue", True, [0, 0, 64, 36], None, ["red"]]


def test_the_reference_page_is_current():
    page = (ROOT / "docs" / "diagnostics-reference.md").read_text(encoding="utf-8")
    assert page == reference_page(), "run: python -m ecu.tools.tester.reference > docs/diagnostics-reference.md"
    assert all(fault.code in page and fault.advice in page for fault in Fault)


def test_the_pdx_indexes_its_files_and_a_bad_path_is_named(tmp_path):
    write_pdx(tmp_path / "unit.pdx")
    with ZipFile(tmp_path / "unit.pdx") as archive:
        index = archive.read("index.xml").decode()
        assert [name for name in archive.namelist() if name not in index] == ["index.xml"]
    with pytest.raises(InputError, match="absent"):
        write_pdx(tmp_path / "absent" / "unit.pdx")


def test_the_services_secret_is_found_and_power_that_the_vehicle_forbids_is_no_success(
    tmp_path, secret_file, monkeypatch
):
    monkeypatch.setattr("ecu.config.identity.SERVICE_CONFIGS", tmp_path)
    with Daemon(tmp_path, secret_file, can={"required": ["vehicle"]}) as daemon:
        config = daemon.config.read_text()
        daemon.config.write_text(config.replace(f'"secret_file" = "{secret_file}"', ""))
        daemon.config.with_suffix(".uds-secret").symlink_to(secret_file)
        for command in (("power", "on"), ("override", "power=on")):
            done = daemon.diag(*command)
            assert done.returncode == 1 and "the vehicle forbids power" in done.stderr
        assert daemon.json("power", "off") == {"power": "off"}


def test_a_unit_without_a_secret_says_so(tmp_path, secret_file):
    daemon = Daemon(tmp_path, secret_file)
    config = daemon.config.read_text().replace(f'"secret_file" = "{secret_file}"', "")
    daemon.config.write_text(config.replace(f'state_dir = "{daemon.state_dir}"', ""))
    with daemon:
        done = daemon.diag("brightness", 40)
        assert done.returncode == 1 and "has no secret" in done.stderr and "uds.secret_file" in done.stderr
        assert daemon.json("read", "simulated", "F189") == {"simulated": "yes", "software_version": __version__}
