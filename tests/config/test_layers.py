"""One shared config, and what each vehicle has of its own."""

import json
import os
import subprocess

import pytest

from ecu.config import identity
from ecu.config.load import load_config, load_layers
from ecu.config.reference import reference_settings
from ecu.links.uds.secret import load_secret
from ecu.model.errors import InputError
from ecu.validation import fleet
from tests.support import eventually, to_toml, tool

FACTORY = """\
unit = "rear-4711"

[uds]
serial_number = "SN 4711"
secret_file = "secret"

[leds.green]
curve = [[0, 0.0], [1023, 5.5]]
"""
SECRET = b"the-factorys-own-secret"


@pytest.fixture
def shared(tmp_path, monkeypatch):
    """Writes the shared config with these changes."""
    for name in ("STATE_DIRECTORY", "CREDENTIALS_DIRECTORY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(identity, "SERVICE_CONFIGS", tmp_path / "etc")
    monkeypatch.setattr(identity, "SERVICE_STATE", tmp_path / "var")

    def write(folder="image", **changes):
        path = tmp_path / folder / "rear.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_text(to_toml(reference_settings(**{"unit": "rear"} | changes)))
        return path

    return write


@pytest.fixture
def factory(tmp_path):
    path = tmp_path / "factory" / "own.toml"
    path.parent.mkdir()
    path.write_text(FACTORY)
    path.with_name("secret").write_bytes(SECRET)
    return path


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        load_config(path, **options)
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_layer_replaces_single_values_and_its_paths_start_beside_it(shared, factory, encoding):
    factory.write_text(FACTORY, encoding, newline="\r\n")
    plain = load_config(shared())
    config = load_config(shared(per_vehicle={"files": ["../factory/own.toml"]}, uds={"part_number": "P1"}))
    assert (config.unit, config.uds.serial_number, config.uds.part_number) == ("rear-4711", "SN 4711", "P1")
    assert load_secret(config.uds) == SECRET
    assert list(config.leds.green.curve) == [(0, 0), (1023, 5.5)]
    assert (config.leds.green.share, config.leds.red) == (plain.leds.green.share, plain.leds.red)


def test_layers_carry_what_calibrate_and_tune_write(shared, run, tmp_path):
    (tmp_path / "readings.csv").write_text("code,red,green,blue\n0,0,0,0\n300,1.5,2,1\n600,2.5,4,2\n")
    assert run("calibrate", "readings.csv", "--unit", "W", "--out", "leds.toml").status == 0
    (tmp_path / "thermal.toml").write_text("[thermal]\nmeasured = true\nsink_k_per_w = 4.25\n")
    config = load_config(shared(per_vehicle={"files": ["../leds.toml", "../thermal.toml"]}, thermal={"fan_gain": 3}))
    assert (config.leds.full_w, config.leds.green.curve[-1]) == (8.5, (600, 4))
    assert (config.thermal.measured, config.thermal.sink_k_per_w, config.thermal.fan_gain) == (True, 4.25, 3)


def test_later_files_win_and_only_optional_ones_may_be_missing(shared, factory, tmp_path):
    workshop = tmp_path / "workshop.toml"
    path = shared(per_vehicle={"files": [factory], "optional_files": [workshop]})
    assert list(fleet.findings(load_layers(path))) == [
        ("choice", "per_vehicle.optional_files", f"{workshop} does not exist, so the shared values apply in its place")
    ]
    workshop.write_text('uds.serial_number = "SN 2"\n')
    config = load_config(path)
    assert (config.unit, config.uds.serial_number) == ("rear-4711", "SN 2")
    workshop.write_text("")
    assert refusal(path) == f"{workshop}: sets nothing; write it again"
    factory.unlink()
    assert f"per_vehicle.files: {factory} does not exist" in refusal(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[dmd]\nmax_array_c = 100", ":2: dmd.max_array_c: is not a vehicle's own"),
        ("[per_vehicle]\nfiles = ['own.toml']", ":2: per_vehicle.files: is not a vehicle's own"),
        ("[leds]\n\nful_w = 3", ":3: leds.ful_w: unknown key; did you mean full_w?"),
        ("[leds]\nfull_w = '3'", ":2: leds.full_w: must be a number, without quotes"),
        ("[leds.red]\ncurve = [[0, 0.0], [2000, 1.0]]", ":2: leds.red.curve"),
        ("leds = 3", ":1: leds: must be a table"),
        ("\nunit = 'rear left'", ":2: unit: "),
        ("[mqtt]\nusername = 'car'", ":2: mqtt.username: needs an [mqtt] table"),
        ("unit = rear", ":1: unit = rear: not valid TOML"),
    ],
)
def test_a_mistake_in_a_layer_names_that_file_and_line(shared, factory, text, message):
    factory.write_text(text)
    assert refusal(shared(per_vehicle={"files": [factory]})).startswith(f"{factory}{message}")


def test_a_mistake_in_the_shared_file_is_not_blamed_on_a_layer(shared, factory):
    path = shared(per_vehicle={"files": [factory]}, uds={"request_id": 0x7E8})
    assert refusal(path).startswith(f"{path}:")
    assert "per_vehicle.file: unknown key; did you mean files?" in refusal(shared(per_vehicle={"file": []}))


def test_the_id_from_the_machine_id_is_the_one_that_systemd_derives(shared, tmp_path, monkeypatch):
    command = [tool("systemd-id128"), "machine-id", "--app-specific", "7c1de0a54b2f4e6d9a38d1f0c5b6e294"]
    theirs = subprocess.run(command, capture_output=True, text=True).stdout
    if not theirs:
        pytest.skip("this machine has no ID")
    assert load_config(shared(unit="rear-{machine_id}")).unit == f"rear-{theirs[:16]}"


@pytest.mark.parametrize("unset", ["", "uninitialized\n", "0" * 32, None])
def test_an_unset_machine_id_is_refused(shared, tmp_path, monkeypatch, unset):
    monkeypatch.setattr(identity, "MACHINE_ID_FILE", file := tmp_path / "machine-id")
    if unset is not None:
        file.write_text(unset)
    path = shared(uds={"serial_number": "{machine_id}"})
    assert refusal(path) == f"{path}: uds.serial_number: {file} holds no machine ID"


def test_a_machine_id_that_systemd_could_not_store_is_refused(shared, tmp_path, monkeypatch):
    (file := tmp_path / "machine-id").write_text("ab" * 16)
    (command_line := tmp_path / "cmdline").write_text("quiet")
    monkeypatch.setattr(identity, "MACHINE_ID_FILE", file)
    monkeypatch.setattr(fleet, "_TRANSIENT_MACHINE_ID", file)
    monkeypatch.setattr(fleet, "_KERNEL_COMMAND_LINE", command_line)
    loaded = load_layers(shared(unit="rear-{machine_id}"))
    assert [each[:2] for each in fleet.findings(loaded)] == [("error", "unit")]
    command_line.write_text("quiet systemd.machine_id=" + "ab" * 16)
    assert list(fleet.findings(loaded)) == []


def test_each_first_start_makes_its_own_name_and_secret_and_keeps_them(shared, spawn, tmp_path, monkeypatch):
    path = shared(unit="rear-{first_start}")
    found = []
    for folder in (tmp_path / "car-1", tmp_path / "car-2"):
        monkeypatch.setenv("STATE_DIRECTORY", str(folder))
        assert load_config(path).unit == "rear-pending"
        assert not folder.exists(), "only the daemon makes anything"
        daemon = spawn("run", "--config", path)
        eventually(lambda: "dlpc431 on a" in daemon.log.read_text())  # noqa: B023
        config = load_config(path)
        assert f"unit {config.unit}," in daemon.log.read_text()
        assert config == load_config(path, starting=True)
        assert (folder / "uds-secret").stat().st_mode & 0o777 == 0o600
        eventually((store := folder / "state.sqlite3").exists)
        assert [each.stat().st_mode & 0o777 for each in (folder, store)] == [0o750, 0o640]
        found += [config.unit, load_secret(config.uds)]
    assert len(set(found)) == 4


def test_a_first_start_makes_nothing_for_a_wrong_config_and_replaces_nothing(shared, tmp_path):
    state = tmp_path / "state"
    assert "needs a state_dir" in refusal(shared(unit="{first_start}"), starting=True)
    assert "unknown key" in refusal(shared(unit="{first_start}", state_dir=state, typo=1), starting=True)
    assert not state.exists()
    path = shared(unit="{first_start}", state_dir=state)
    state.write_text("")
    assert len({load_config(path, starting=True).unit for _ in range(2)} - {"pending"}) == 2
    state.unlink()
    state.mkdir()
    (state / "first-start-id").write_text("")
    assert "first-start-id must hold" in refusal(path, starting=True)
    (state / "first-start-id").write_text("written-by-the-factory\r\n")
    assert load_config(path, starting=True).unit == "written-by-the-factory"
    assert sorted(os.listdir(state)) == ["first-start-id", "uds-secret"]  # noqa: PTH208


@pytest.mark.parametrize("by_systemd", [False, True])
def test_a_first_start_on_a_disk_that_takes_nothing_runs_on_locked(shared, spawn, tmp_path, monkeypatch, by_systemd):
    (tmp_path / "disk").write_text("")
    if by_systemd:
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
        (tmp_path / "uds-secret").write_text("none")
    can = {"interface": "virtual", "required": []}
    path = shared(unit="rear-{first_start}", state_dir=tmp_path / "disk/state", can=can, startup={"power": True})
    assert load_secret(load_config(path, starting=True).uds) is None
    daemon = spawn("run", "--config", path)
    eventually(lambda: " lit; array " in daemon.log.read_text())
    assert "the unit cannot be unlocked" in daemon.log.read_text()
    assert "unit rear-unsaved-" in daemon.log.read_text()


def test_the_service_makes_a_secret_only_when_systemd_has_none_to_pass(shared, tmp_path, monkeypatch):
    path = shared(state_dir=tmp_path / "state")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "uds-secret").write_bytes(SECRET)
    assert load_secret(load_config(path, starting=True).uds) == SECRET
    assert not (tmp_path / "state").exists()
    (tmp_path / "uds-secret").write_text("none")
    assert load_secret(load_config(path, starting=True).uds) == (tmp_path / "state/uds-secret").read_bytes().strip()


def test_check_config_shows_each_origin_and_never_the_secret(shared, factory, run):
    path = shared(per_vehicle={"files": [factory]})
    lines = [" ".join(line.split()) for line in run("check", "config", path).out.splitlines()]
    assert f"unit = rear-4711 from {factory}" in lines
    assert f"leds.green.curve = 2 items from {factory}" in lines
    assert f"leds.full_w = 12.1 from {path}" in lines
    report = run("check", "config", path, "--json").out
    assert {"key": "uds.serial_number", "value": "SN 4711", "origin": str(factory)} in json.loads(report)["origins"]
    assert SECRET.decode() not in report + str(lines)


def test_check_config_finds_what_the_service_will_use(shared, run, tmp_path):
    path = shared("etc", unit="rear-{first_start}")
    out = run("check", "config", path).out
    for name in ("first-start-id", "uds-secret"):
        assert f"{tmp_path}/var/rear/{name}, which the first start will make" in out
    assert load_config(shared("etc"), starting=True).uds.secret_file is None, "by hand, it has no state_dir"
    path.with_suffix(".uds-secret").write_bytes(SECRET)
    assert f"from {tmp_path}/etc/rear.uds-secret, which systemd passes" in run("check", "config", path).out
    assert not (tmp_path / "var").exists()


def test_check_config_holds_a_vehicles_calibration_to_the_limits(shared, factory, run):
    factory.write_text("[leds]\nfull_w = 90\n")
    done = run("check", "config", shared(per_vehicle={"files": [factory]}))
    assert done.status == 2
    assert f"{factory}:2: leds.full_w: 90 W breaks" in done.err
