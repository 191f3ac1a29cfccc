"""The common flash sequence on the whole daemon, while the rest of the bus is muted."""

import asyncio
import hashlib
import json
import subprocess
import sys
import zlib
from random import Random

import pytest

from ecu.links.frames import Frame
from ecu.model.errors import InputError, Refused
from ecu.sim.scenario import Change
from tests.core.operations import test_firmware
from tests.core.operations.test_runs import PROGRAM
from tests.links.uds.car import Car
from tests.simulated import bench
from tests.support import tool, virtual

IMAGE = Random(2).randbytes(6000)
ALLOWED = test_firmware.ALLOWED | {"assume_standstill": True}


async def mute(car):
    for request in ("10 83", "85 82", "28 81 01"):
        await car.to_all(request)
    car.silent = set(car.signals)
    await car.stay(3)


async def erase(car):
    await car.unlock("02")
    assert await car.ask("2E F15A 261221000000004711") == "6E F1 5A"
    assert await car.ask("31 01 FF00 44 00000000 00001770") == "71 01 FF 00 00"


async def download(car, image=IMAGE):
    assert await car.ask(f"34 00 44 00000000 {len(image):08X}") == "74 20 0F FF"
    for number, start in enumerate(range(0, len(image), 4093), 1):
        assert await car.ask(f"36 {number % 256:02X}" + image[start : start + 4093].hex()) == f"76 {number % 256:02X}"
    assert await car.ask("37") == "77"


async def writing(car):
    """Starts the check routine, and returns its request's task once the old firmware is gone."""
    car.slow_down_i2c(0.02)
    asking, before = asyncio.create_task(car.ask("31 01 FF01")), car.flash(len(IMAGE))
    while car.flash(len(IMAGE)) == before:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    assert car.flash(len(IMAGE)) != IMAGE
    return asking


@pytest.mark.parametrize(("controller", "picture"), [("dlpc431", "on"), ("dlpc3470", "off")])
@virtual
async def test_the_common_sequence_on_a_muted_bus(tmp_path, controller, picture):
    async with Car(tmp_path, controller, chipset=ALLOWED) as car:
        car.set(power_request=picture)
        await asyncio.sleep(2)
        assert await car.ask("31 01 0221") == "71 01 02 21 00"
        await mute(car)
        await erase(car)
        await download(car)
        assert await car.ask(f"31 01 FF01 {zlib.crc32(IMAGE):08X}") == "71 01 FF 01 00 05 00 00 17 70 00 00 17 70"
        assert car.flash(len(IMAGE)) == IMAGE
        assert await car.ask("11 01") == "51 01"
        await asyncio.sleep(1)
        car.silent = set()
        await asyncio.sleep(8)
        assert await car.state() == ("lit" if picture == "on" else "off")
        assert await car.ask("19 02 2F") == "59 02 7F"
        assert await car.ask("22 F15A") == "62 F1 5A 26 12 21 00 00 00 00 47 11"


@virtual
async def test_a_write_on_a_muted_bus_outlives_its_tester(tmp_path):
    image = Random(3).randbytes(40_000)
    async with Car(tmp_path, chipset=ALLOWED) as car:
        await mute(car)
        await car.unlock("02")
        await download(car, image)
        car.slow_down_i2c(0.02)
        asking = asyncio.create_task(car.ask("31 01 FF01" + hashlib.sha256(image).hexdigest()))
        await asyncio.sleep(1)
        asking.cancel()
        assert (await car.ask("31 03 FF01")).startswith("71 03 FF 01 01")
        await asyncio.sleep(5.5)
        assert (await car.ask("22 F186"), await car.state()) == ("62 F1 86 01", "updating")
        await asyncio.sleep(35)
        assert car.flash(len(image)) == image


@virtual
async def test_a_long_write_is_awaited_and_a_tester_that_lost_contact_can_come_back(tmp_path):
    image = Random(3).randbytes(150_000)
    async with Car(tmp_path, chipset=ALLOWED) as car:
        await erase(car)
        await download(car, image)
        asking = await writing(car)
        await asyncio.sleep(21)  # longer than any other request may take
        assert not asking.done()
        asking.cancel()
        await car.unlock("02")
        assert (await car.ask("31 03 FF01")).startswith("71 03 FF 01 01")
        assert [await car.ask(request) for request in ("31 02 FF01", "31 01 FF00", "11 01")] == [
            "7F 31 22",
            "7F 31 22",
            "7F 11 22",
        ]
        while (reply := await car.ask("31 03 FF01")).startswith("71 03 FF 01 01"):  # noqa: ASYNC110
            await asyncio.sleep(2)
        assert reply.startswith("71 03 FF 01 00") and car.flash(len(image)) == image


@pytest.mark.parametrize("ignition", ["off", "crank"])
@virtual
async def test_the_ignition_bars_the_real_erase_but_does_not_end_an_update_that_has_begun(tmp_path, ignition):
    async with Car(tmp_path, chipset=ALLOWED) as car:
        await erase(car)
        await download(car)
        car.set(ignition=ignition)
        assert await car.ask("31 01 FF01") == "7F 31 22" and ignition in await car.why()
        car.set(ignition="run")
        await car.stay(2)
        await download(car)
        asking = await writing(car)
        car.set(ignition=ignition)
        assert (await asking).startswith("71 01 FF 01 00") and car.flash(len(IMAGE)) == IMAGE
        await asyncio.sleep(2)
        assert await car.state() == "off"
        assert await car.ask("31 01 FF00") == "7F 31 22"


@virtual
async def test_a_bad_supply_ends_it_and_the_sequence_can_be_run_again(tmp_path):
    async with Car(tmp_path, chipset=ALLOWED) as car:
        await erase(car)
        await download(car)
        asking = await writing(car)
        car.set(supply_v=7)
        assert await asking == "7F 31 72"
        car.set(supply_v=13.5)
        await asyncio.sleep(10)
        await erase(car)
        await download(car)
        assert (await car.ask("31 01 FF01")).startswith("71 01 FF 01 00") and car.flash(len(IMAGE)) == IMAGE


@virtual
async def test_a_controller_that_a_failed_write_has_left_waiting_is_not_reset_and_takes_the_next_image(tmp_path):
    async with Car(tmp_path, "dlpc3470", chipset=ALLOWED) as car:
        await erase(car)
        await download(car)
        asking = await writing(car)
        car.fault("i2c-nak")
        assert await asking == "7F 31 72"
        assert (await car.ask("11 01"), await car.state()) == ("7F 11 22", "updating")
        car.fault("none")
        await asyncio.sleep(6)
        await erase(car)
        await download(car)
        assert (await car.ask("31 01 FF01")).startswith("71 01 FF 01 00") and car.flash(len(IMAGE)) == IMAGE
        assert await car.ask("11 01") == "51 01"


@pytest.mark.parametrize(("supply_v", "nrc"), [(7, "93"), (18, "92")])
@virtual
async def test_a_bad_supply_is_refused_at_every_first_step(tmp_path, supply_v, nrc):
    async with Car(tmp_path, chipset=ALLOWED) as car:
        await car.unlock("02")
        await download(car)
        car.set(supply_v=supply_v)
        for request in ("31 01 0221", "10 02", "31 01 FF00", "34 00 11 00 10", "31 01 FF01"):
            assert await car.ask(request) == f"7F {request[:2]} {nrc}"
        assert "supply" in await car.why()


@pytest.mark.parametrize("picture", ["on", "off"])
@virtual
async def test_heat_is_refused_even_if_the_unit_has_to_power_up_to_know_of_it(tmp_path, picture):
    async with Car(tmp_path, chipset=ALLOWED) as car:
        car.set(power_request=picture)
        car.board.apply(Change(ambient_c=115, sink_k_per_w=0.2))
        await asyncio.sleep(60)
        await mute(car)
        assert await car.ask("31 01 0221") == "7F 31 86"
        assert await car.ask("10 02") == "7F 10 86"
        assert car.board.plant.incident_w == 0
        car.board.apply(Change(ambient_c=25))
        if picture == "off":
            car.silent = set()
            await asyncio.sleep(300)  # each look at a hot DMD harms it, so they are rare
            await erase(car)


@pytest.mark.parametrize(
    ("checksum", "reply", "cause"),
    [("00000000", "7F 31 72", "CRC-32 is"), ("00" * 32, "7F 31 72", "SHA-256 is"), ("0000", "7F 31 13", "4 bytes")],
)
@virtual
async def test_a_wrong_checksum_leaves_the_firmware_alone(tmp_path, checksum, reply, cause):
    async with Car(tmp_path, chipset=ALLOWED) as car:
        await erase(car)
        await download(car)
        assert await car.ask(f"31 01 FF01 {checksum}") == reply and cause in await car.why()
        assert await car.state() == "lit"
        await car.ask("31 01 FF00")
        assert await car.ask("31 01 FF01") == "7F 31 24"


@virtual
async def test_the_steps_are_guarded(tmp_path):
    async with Car(tmp_path) as car:
        await car.unlock("03")
        assert [await car.ask(request) for request in ("31 01 FF00", "2E F184 01")] == ["7F 31 31", "7F 2E 31"]
        await car.ask("10 02")
        assert [await car.ask(request) for request in ("31 01 FF01", "2E F184 01")] == ["7F 31 33", "7F 2E 33"]
        await car.unlock("02")
        assert await car.ask("2E F184" + "01" * 65) == "7F 2E 13"
        assert await car.ask("31 01 FF00") == "7F 31 22" and "allow_firmware_update" in await car.why()


@virtual
async def test_a_reported_dip_does_not_kill_a_dlpc34xx(tmp_path):
    async with Car(tmp_path, "dlpc3470", chipset=ALLOWED) as car:
        await erase(car)
        await download(car)
        asking = await writing(car)
        car.set(supply_v=8.9)
        assert (await asking).startswith("71 01 FF 01 00") and car.flash(len(IMAGE)) == IMAGE
        await asyncio.sleep(2)
        assert await car.state() == "off"


@virtual
async def test_intel_hex_is_refused_over_uds(tmp_path):
    async with Car(tmp_path, "dlpc3470", chipset=ALLOWED) as car:
        await erase(car)
        await download(car, b":00000001FF\n")
        assert await car.ask("31 01 FF01") == "7F 31 72" and "Intel HEX" in await car.why()
        assert not car.board.controller.flash


@pytest.mark.parametrize("muted", [False, True])
@virtual
async def test_a_vehicle_that_has_fallen_silent_by_itself_bars_an_update(tmp_path, muted):
    async with Car(tmp_path, chipset=ALLOWED) as car:
        car.silent = set(car.signals)
        await asyncio.sleep(2)
        if muted:
            await mute(car)
        assert await car.ask("31 01 0221") == "7F 31 22" and "supply" in await car.why()


@virtual
async def test_without_a_speed_neither_firmware_nor_patterns_are_written(tmp_path):
    async with Car(tmp_path, "dlpc3470", chipset=test_firmware.ALLOWED) as car:
        assert await car.ask("31 01 0221") == "7F 31 22" and "map speed_kph" in await car.why()
        await car.unlock()
        reply = await car.ask("31 01 0212 00" + json.dumps(PROGRAM).encode().hex())
        await car.stay(2)
        why = await car.why() if reply == "7F 31 22" else bytes.fromhex(await car.ask("31 03 0212")).decode()
        assert "assume_standstill" in why and await car.state() == "lit" and not car.board.controller.flash


@pytest.mark.parametrize("silence", ["28 81 01", "28 83 01", "10 82"])
@virtual
async def test_an_update_goes_by_the_speed_and_on_a_silenced_bus_by_the_last_that_was_heard(tmp_path, silence):
    async def drive(kph):
        for _ in range(5):
            car.inject(Frame(801, bytes([kph])))
            await asyncio.sleep(0.1)

    (tmp_path / "car.dbc").write_text(
        'VERSION ""\nBU_: GW\nBO_ 801 Wheels: 1 GW\n SG_ Speed : 0|8@1+ (1,0) [0|250] "km/h" Vector__XXX\n'
    )
    can = {"dbc": tmp_path / "car.dbc", "signals": {"speed_kph": "Speed"}, "messages": {"Wheels": {"cycle_ms": 100}}}
    async with Car(tmp_path, chipset=test_firmware.ALLOWED, can=can) as car:
        await drive(30)
        assert [await car.ask(request) for request in ("31 01 0221", "10 02")] == ["7F 31 88", "7F 10 88"]
        await mute(car)
        assert await car.ask("31 01 0221") == "7F 31 88"
        await car.ask("10 01")
        car.silent = set()
        await drive(0)
        for request in ("10 83", silence):
            await car.to_all(request)
        car.silent = set(car.signals)
        await car.stay(10)
        assert await car.ask("31 01 0221") == "71 01 02 21 00"
        await car.ask("10 01")
        assert await car.ask("31 01 0221") == "7F 31 22"


KEYS = {
    "ed25519": ["-algorithm", "ed25519"],
    "ecdsa": ["-algorithm", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"],
    "rsa": ["-algorithm", "rsa"],
}


def signed_by_openssl(folder, kind, image=IMAGE):
    """The public key's file and the signed image."""
    folder.mkdir()
    (folder / "image").write_bytes(image)
    sign = ["pkeyutl", "-sign", "-rawin", "-inkey", "key", "-in", "image", "-out", "signature"]
    for arguments in (["genpkey", *KEYS[kind], "-out", "key"], ["pkey", "-in", "key", "-pubout", "-out", "pub"], sign):
        subprocess.run([tool("openssl"), *arguments], cwd=folder, check=True, capture_output=True)
    return folder / "pub", image + (folder / "signature").read_bytes()


@pytest.mark.parametrize("kind", KEYS)
@virtual
async def test_with_a_key_only_an_image_signed_by_it_is_written(tmp_path, kind):
    key, signed = signed_by_openssl(tmp_path / "ours", kind)
    _, foreign = signed_by_openssl(tmp_path / "theirs", kind)
    key.write_text(key.read_text(), "utf-16", newline="\r\n")  # as PowerShell saves it
    chipset = ALLOWED | {"allow_unsigned_firmware": False, "firmware_key_file": key}
    async with Car(tmp_path, chipset=chipset) as car:
        await erase(car)
        before = car.flash(100)
        for bad in (IMAGE, foreign, bytes([signed[0] ^ 1]) + signed[1:], signed[len(IMAGE) :], signed + b"\n"):
            await download(car, bad)
            assert await car.ask("31 01 FF01") == "7F 31 72" and "signature" in await car.why()
        assert await car.state() == "lit" and car.flash(100) == before
        await download(car, signed)
        assert (await car.ask("31 01 FF01")).startswith("71 01 FF 01 00")
        assert car.flash(len(IMAGE) + 8) == IMAGE + b"\xff" * 8
    async with bench("dlpc431", chipset=chipset) as unit:  # the operation that the local socket reaches
        with pytest.raises(Refused, match="signature"):
            await unit.do("firmware_update", data=foreign, sha256=hashlib.sha256(foreign).hexdigest())


@pytest.mark.parametrize(("name", "cause"), [("key", "not a public key"), ("absent", "no such file")])
@virtual
async def test_a_bad_key_file_stops_the_start(tmp_path, name, cause):
    signed_by_openssl(tmp_path / "ours", "ed25519")
    with pytest.raises(InputError, match=cause):
        await Car(tmp_path, chipset={"firmware_key_file": tmp_path / "ours" / name}).start()


def test_without_a_key_the_library_is_not_loaded():
    script = "import sys, ecu.daemon, ecu.links.uds; sys.exit('cryptography' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
