"""A vehicle maker's table and key plug-in: the example of the manual, and what can be wrong with one."""

import json
import os
import subprocess
import sys
import tomllib
from random import Random

import cantools
import odxtools
import pytest
from odxtools.variantmatcher import VariantMatcher

from diagnostics.security import key_for
from ecu.config.digest import config_hash
from ecu.config.load import load_config
from ecu.config.reference import reference_config, reference_settings
from ecu.links.uds.catalogue import CATALOGUE
from ecu.links.uds.numbering import Numbering
from ecu.model.faults import Fault
from tests.core.operations.test_firmware import ALLOWED
from tests.links.can.support import DATABASE
from tests.links.uds.car import Car
from tests.links.uds.live import Daemon, diag
from tests.links.uds.rig import SECRET, lit_unit
from tests.links.uds.test_daemon import raw
from tests.support import ROOT, eventually, to_toml, virtual

EXAMPLE = ROOT / "docs" / "examples" / "maker"
TABLE = tomllib.loads((EXAMPLE / "maker.toml").read_text())["uds"]["maker"]


def install(patch, folder, **entry_points):
    """What pip leaves of a plug-in, for this process and for those that it starts."""
    (record := folder / "plug_in-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: plug-in\nVersion: 1.0\n")
    lines = "".join(f"{name} = {target}\n" for name, target in entry_points.items())
    (record / "entry_points.txt").write_text(f"[dlp_ecu.key_algorithms]\n{lines}")
    for path in (folder, EXAMPLE):
        patch.syspath_prepend(path)
        patch.setenv("PYTHONPATH", str(path), prepend=os.pathsep)
    patch.setenv("PYTHONDONTWRITEBYTECODE", "1")


@pytest.fixture(scope="module")
def unit(tmp_path_factory, secret_file):
    """Nobody sends its request frame."""
    folder, project = tmp_path_factory.mktemp("unit"), tomllib.loads((EXAMPLE / "pyproject.toml").read_text())
    can = {"required": ["request"], "on_timeout": "hold", "timeout_s": 0.3}
    with pytest.MonkeyPatch.context() as patch:
        install(patch, folder, **project["project"]["entry-points"]["dlp_ecu.key_algorithms"])
        with Daemon(folder, secret_file, "dlpc3470", chipset=ALLOWED, can=can, uds={"maker": TABLE}) as running:
            eventually(lambda: running.json("codes"))
            yield running


def test_the_examples_script_reads_unlocks_and_flashes_with_stock_udsoncan(unit, secret_file, tmp_path):
    (tmp_path / "image").write_bytes(Random(1).randbytes(5000))
    command = [sys.executable, EXAMPLE / "flash.py", str(unit.port), secret_file, tmp_path / "image"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert "'EM-4711-200 '" in done.stdout and "flashed" in done.stdout, done.stderr
    eventually(lambda: unit.diag("read", "state").stdout.split() == ["state", "lit"])
    assert unit.json("read", "F15A") == {"fingerprint": "261221000000004711"}
    assert "writing 5000 bytes of firmware" in (unit.config.parent / "daemon.log").read_text()


def test_odxtools_knows_the_unit_and_decodes_its_replies_from_the_pdx_alone(unit, run):
    import example_motors_key

    assert run("export", "pdx", "--config", unit.config, "--out", "unit.pdx").status == 0
    database = odxtools.load_pdx_file("unit.pdx")
    odx = database.ecus.dlp_ecu
    with unit.client() as client:

        def ask(service, **parameters):
            request = odx.services[service](**parameters)
            return odx.decode_response(raw(client, request), request)[0].param_dict

        matcher = VariantMatcher([odx], use_cache=False)
        for _, request in matcher.request_loop():
            matcher.evaluate(raw(client, request))
        assert matcher.has_match()
        read = {s.short_name[5:]: ask(s.short_name) for s in odx.services if s.short_name.startswith("read_")}
        assert (read["state"]["did"], read["state"]["state"]) == (0x4A00, "lit") and "wear_bands" not in read
        assert (read["hardware_number"]["hardware_number"], read["supplier_id"]["supplier_id"]) == (
            "EM-4711-100",
            b"\x00\x12\x34",
        )
        assert read["config_hash"]["config_hash"].hex() == config_hash(load_config(unit.config))
        listed = {code["dtc"].trouble_code for code in ask("codes_supported")["codes"]}
        assert listed == {dtc.trouble_code for dtc in odx.diag_data_dictionary_spec.dtc_dops[0].dtcs}
        (code,) = ask("codes_by_status", status_mask=8)["codes"]
        assert code["dtc"].display_trouble_code == "U0155-87"
        frame = ask("codes_freeze_frames", dtc=0xC15587, record=0xFF)["freeze_frames"][0]
        assert (frame["state_did"], frame["supply_v_did"]) == (0x4A00, 0x4A10)
        for session, kind, level in (("extended", "", 0x03), ("programming", "flash_", 0x11)):
            ask(f"{session}_session")
            ask(f"send_{kind}key", key=example_motors_key.key(SECRET, bytes(ask(f"request_{kind}seed")["seed"]), level))
        assert ask("start_check_preconditions")["status"] == ask("start_erase_memory", memory=b"")["status"] == "done"
        ask("default_session")


def test_diag_the_dbc_and_the_reference_follow_the_table(unit, run, tmp_path):
    assert unit.json("read", "4A00", "part_number") == {"state": "lit", "part_number": "EM-4711-200"}
    assert unit.json("explain", "U0155-87")["freeze_frames"]["first"]["supply_v"] is None
    assert unit.json("clear", "request_timeout") == {"cleared": "U0155-87"}
    assert unit.json("brightness", 40) == {"brightness_pct": 40}
    assert unit.json("run", "check_preconditions")["status"] == "done"
    (tmp_path / "image").write_bytes(bytes(100))
    assert unit.json("flash", tmp_path / "image", "--yes")["done_bytes"] == 100
    assert unit.diag("read", "wear_bands").returncode == 2
    assert "--config" in diag("read", "state", "--port", unit.port, "--timeout", 10).stderr
    assert "0402" in json.dumps(unit.json("list")["routines"])
    for kind in ("reference", "dbc"):
        assert run("export", kind, "--config", unit.config, "--out", kind).status == 0
    page = (tmp_path / "reference").read_text()
    assert all(text in page for text in ("| F191 |", "B2A10-98", "level 11", "after 20 operation"))
    assert not any(text in page for text in ("B1A00-98", "wear_bands", "fan_stalled"))
    dtc = cantools.database.load_file(tmp_path / "dbc", "dbc").get_message_by_frame_id(0x512).get_signal_by_name("dtc")
    assert str(dtc.choices[0xAA1098]).startswith("B2A10-98")


@virtual
async def test_the_server_and_the_fault_frame_follow_the_table(tmp_path):
    maker = TABLE | {"key_algorithm": None, "fill_byte": 0}
    maker["dids"] = TABLE["dids"] | {"session": 0x0100, "brightness_pct": 0x4A11, "vin": {"number": 0xF1A0}}
    async with Car(tmp_path, unit="rear", uds={"maker": maker}) as car:
        reply = bytes.fromhex(await car.ask("22 F187 F18C F18A"))
        assert reply == b"\x62\xf1\x87EM-4711-200\0\xf1\x8crear" + bytes(16) + b"\xf1\x8a\x00\x12\x34"
        assert [await car.ask(f"22 {did}") for did in ("0100", "F186", "0132")] == ["62 01 00 01", *["7F 22 31"] * 2]
        await car.ask("10 03")
        assert [await car.ask(f"27 {level}") for level in ("01", "11", "12 00")] == ["7F 27 12", *["7F 27 7E"] * 2]
        seed = bytes.fromhex(await car.ask("27 03"))[2:]
        assert await car.ask("27 04" + key_for(SECRET, b"\x03" + seed).hex()) == "67 04"
        assert await car.ask("2F 4A11 03 0BB8") == "6F 4A 11 03 0B B8"
        assert await car.ask("2E F1A0" + b"WVWZZZ1JZXW000001".hex()) == "6E F1 A0"
        assert [(await car.ask(f"31 01 {number}"))[:8] for number in ("0402", "0202")] == ["71 01 04", "7F 31 31"]
        await car.ask("10 02")
        assert [await car.ask(request) for request in ("27 03", "31 01 FF00")] == ["7F 27 7E", "7F 31 33"]
        car.set(supply_v=7)
        await car.stay(3)
        assert await car.ask("19 02 01") == "59 02 7F 05 62 00 2F"
        assert DATABASE.decode_message(0x512, car.heard[0x512], decode_choices=False)["dtc"] == 0x056200


@virtual
async def test_all_that_is_not_named_can_be_hidden(secret_file):
    maker = {"hide_others": ["dids", "routines", "codes"], "dids": {"vin": {}}, "codes": {"no_boot": 0x123456}}
    async with lit_unit(secret_file, uds={"maker": maker}) as rig:
        assert [f"{did:X}" for did in CATALOGUE.data if await rig.ask(f"22 {did:04X}") != "7F 22 31"] == ["F190"]
        assert (await rig.ask("31 01 0200"), await rig.ask("19 0A")) == ("7F 31 31", "59 0A 7F 12 34 56 00")


def test_without_a_table_nothing_changes():
    unit = Numbering(reference_config())
    assert (unit.catalogue.data, unit.catalogue.routines) == (CATALOGUE.data, CATALOGUE.routines)
    assert unit.dtcs == {fault: fault.dtc for fault in Fault}


@pytest.mark.parametrize(
    ("maker", "cause"),
    [
        ({"dids": {"limit_w": 0x0101}}, "array_temp_c and limit_w are both 0x0101"),
        ({"dids": {"mine": {"number": 0xF190, "text": "x"}}}, "vin and mine are both 0xF190"),
        ({"routines": {"check_preconditions": 0x0203}}, "unpark and check_preconditions are both 0x0203"),
        ({"codes": {"store": "B1A00-98"}}, "array_hot and store are both B1A00-98"),
        ({"dids": {"array_temp": 0x4000}}, "did you mean array_temp_c"),
        ({"routines": {"selftest": 1}}, "did you mean self_test"),
        ({"codes": {"aray_hot": 1}}, "did you mean array_hot"),
        ({"dids": {"state": "0x4000"}}, "without quotes"),
        ({"dids": {"state": True}}, "without quotes"),
        ({"dids": {"state": 0x10000}}, "up to 0xFFFF"),
        ({"routines": {"park": "0402"}}, "park must be"),
        ({"codes": {"store": "B4000-00"}}, "store must be"),
        ({"codes": {"store": 0xFFFFFF}}, "FFFFFF for all"),
        ({"dids": {"system_name": {"length": 4}}}, "'dlp-ecu', which does not fit"),
        ({"dids": {"controller_firmware": {"length": 8}}}, "does not fit"),
        ({"dids": {"vin": {"length": 20}}}, "take a value or a length"),
        ({"dids": {"mine": {"number": 1, "hex": "0102", "length": 3}}}, "hex has 2 bytes"),
        ({"dids": {"My DID": {"number": 1, "text": "x"}}}, "small letters"),
        ({"level": 2}, "must be odd"),
        ({"key_algorithm": "absent"}, "there is broken, short"),
        ({"key_algorithm": "broken"}, "ModuleNotFoundError"),
        ({"key_algorithm": "short"}, "must give 4 bytes"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(maker, cause, run, monkeypatch, tmp_path):
    (tmp_path / "short_key.py").write_text("class Key:\n seed_bytes = key_bytes = 4\n key = lambda *_: b'1'")
    install(monkeypatch, tmp_path, broken="no_such_module", short="short_key:Key")
    (tmp_path / "unit.toml").write_text(to_toml(reference_settings(can={}, uds={"maker": maker})))
    for command in (("check", "config", "unit.toml"), ("export", "pdx", "--config", "unit.toml", "--out", "x")):
        done = run(*command)
        assert done.status == 2 and cause in done.err, done.err


@pytest.mark.parametrize(("maker", "status"), [({"codes": {"dmd_park": "hidden"}}, 0), ({"hide_others": ["codes"]}, 2)])
def test_a_latching_code_is_hidden_only_by_name_and_that_is_listed(run, tmp_path, maker, status):
    (tmp_path / "unit.toml").write_text(to_toml(reference_settings(can={}, uds={"maker": maker})))
    done = run("check", "config", "unit.toml")
    assert done.status == status and "uds.maker.codes.dmd_park" in done.out + done.err


@pytest.mark.parametrize(("odometer", "tail"), [(False, "011404e2"), (True, "011404e2" + "0115ffffffff")])
def test_a_stored_freeze_frame_is_shown_with_the_odometer_only_where_that_is_mapped(odometer, tail):
    can = {"dbc": "vehicle.dbc", "signals": {"odometer_km" if odometer else "cabin_c": "Theirs"}}
    shown = Numbering(reference_config(can=can)).present(bytes.fromhex("02 010003 011404e2"))
    assert shown[0] == 13 + odometer and shown.hex().endswith(tail)
