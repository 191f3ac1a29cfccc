"""Picture, patterns, printing and firmware over UDS."""

import asyncio
import json
from random import Random

import pytest

from tests.core.operations.test_firmware import ALLOWED
from tests.links.uds.live import Daemon
from tests.links.uds.rig import lit_unit
from tests.support import eventually, to_toml, virtual

IMAGE = Random(1).randbytes(5000)
PROGRAM = {  # too long for one request
    "sets": [{"pixels": [[column >> bit & 1 for column in range(854)] for bit in range(3)]}],
    "order": [{"set": 0, "leds": ["green"], "exposure_us": 2000, "pre_dark_us": 500, "post_dark_us": 100}],
}


def arguments(**values):
    return "00" + json.dumps(values).encode().hex()


@virtual
async def test_a_test_pattern_ends_with_its_routine_or_its_session(secret_file):
    async with lit_unit(secret_file) as rig:
        await rig.unlock()
        assert await rig.ask("31 01 0201 63") == "7F 31 31"
        for ending in ("31 02 0201", "10 01"):
            assert (await rig.run(0x0201, "06"))["status"] == "done"
            assert await rig.hub.perform("test_pattern") == {"name": "grid"}
            await rig.ask(ending)
            await asyncio.sleep(1)
            assert await rig.hub.perform("test_pattern") == {"name": None}


@virtual
async def test_picture_settings_go_as_json_and_mistakes_are_named(secret_file):
    async with lit_unit(secret_file) as rig:
        await rig.unlock()
        assert json.loads((await rig.run(0x0210, arguments(curtain="blue")))["detail"])["curtain"] == "blue"
        for request, nrc, cause in (
            ("0210" + arguments(curtain="plaid"), "31", "curtain"),
            ("0210 00 5B", "31", "not JSON"),
            ("0210 01", "24", "download"),
            ("0211" + arguments(source=1), "31", "takes no arguments"),
            ("0215" + arguments(seconds=1), "22", "dlpc431"),
        ):
            assert await rig.ask(f"31 01 {request}") == f"7F 31 {nrc}"
            assert cause in (await rig.read(0x0150))["refusal"]


@virtual
async def test_an_exposure_is_polled_to_its_end_and_a_silent_tester_ends_it(secret_file):
    async with lit_unit(secret_file, "dlpc1438", board={"spi": None}) as rig:
        await rig.unlock()
        assert json.loads((await rig.run(0x0215, arguments(seconds=2)))["detail"])["frames"] == 120
        await rig.ask("31 01 0215" + arguments(seconds=60))
        await rig.stay(3)
        assert rig.board.plant.incident_w > 0
        await asyncio.sleep(6)
        assert rig.board.plant.incident_w == 0


async def test_an_attachment_carries_a_layer_image_but_not_endless_arguments(secret_file):
    async with lit_unit(secret_file, "dlpc1438") as rig:
        await rig.unlock("02")
        for request in ("34 00 24 10000000 0100", "36 01" + "FF" * 256, "37"):
            await rig.ask(request)
        results = await rig.run(0x0215, "01" + b'{"frames": 6, "width_px": 128}'.hex())
        assert results["status"] == "done", results

        many = json.dumps({"frames": [0] * 5000}).encode()
        await rig.ask(f"34 00 24 10000000 {len(many):04X}")
        for number, start in enumerate(range(0, len(many), 4000), 1):
            await rig.ask(f"36 {number:02X}" + many[start : start + 4000].hex())
        assert await rig.ask("37") == "77"
        refused_at_once = await rig.ask("31 01 0215 02") == "7F 31 31"
        while b"at most 4096 values" not in bytes.fromhex(
            await rig.ask("22 0150" if refused_at_once else "31 03 0215")
        ):
            await rig.until(lambda now: True)


@pytest.fixture(scope="module")
def scanner(tmp_path_factory, secret_file):
    with Daemon(tmp_path_factory.mktemp("unit"), secret_file, "dlpc3470", chipset=ALLOWED, can={"fd": True}) as running:
        eventually(lambda: running.json("read", "state") == {"state": "lit"})
        yield running


@pytest.mark.parametrize("wait_s", [60, 0.1], ids=["awaited", "polled"])
def test_diag_flashes(scanner, tmp_path, monkeypatch, wait_s):
    monkeypatch.setattr("ecu.tools.tester.client._WAIT_S", wait_s)
    eventually(lambda: scanner.json("read", "state") == {"state": "lit"})
    (tmp_path / "image.bin").write_bytes(IMAGE)
    unasked = scanner.diag("flash", tmp_path / "image.bin")
    assert unasked.returncode == 2 and "--yes" in unasked.stderr
    done = scanner.diag("flash", tmp_path / "image.bin", "--json", "--yes")
    assert json.loads(done.stdout) == {
        "status": "done",
        "stage": "done",
        "done_bytes": 5000,
        "total_bytes": 5000,
        "detail": "",
    }
    assert "sending" in done.stderr


def test_diag_loads_and_runs_patterns(scanner, tmp_path):
    (tmp_path / "scan.toml").write_text(to_toml(PROGRAM))
    assert scanner.json("run", "patterns_load", "--program", tmp_path / "scan.toml")["result"]["patterns"] == 3
    eventually(lambda: scanner.json("read", "state") == {"state": "lit"})
    assert scanner.json("run", "patterns_run", "repeats=2")["result"]["duration_s"] > 0
