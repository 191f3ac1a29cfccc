import asyncio
import hashlib
import io
import random
import shutil
import zipfile

import pytest

from ecu.chips.board import ChipError
from ecu.config.parts import PARTS
from ecu.model.errors import BadArgument, Refused
from ecu.model.faults import Fault
from ecu.model.values import State
from tests.simulated import bench
from tests.support import virtual

ALLOWED = {"allow_firmware_update": True, "allow_unsigned_firmware": True}


def image_of(size, seed=1):
    data = random.Random(seed).randbytes(size)
    return {"data": data, "sha256": hashlib.sha256(data).hexdigest()}


def flash(b, size):
    return bytes(b.chip.flash[0][:size]) if isinstance(b.chip.flash, dict) else b.chip.flash.content(0, size)


@pytest.mark.parametrize("power", [True, False])
@pytest.mark.parametrize("part", PARTS)
@virtual
async def test_an_update_is_dark_verified_and_followed_by_a_restart(part, power):
    image = image_of(9001)
    chipset = ALLOWED | ({"checksums": True} if part == "dlpc431" else {})
    async with bench(part, power=power, chipset=chipset) as b:
        stages, update = [], b.begin("firmware_update", **image)
        await b.until(lambda now: now.state is State.UPDATING)
        light_j = b.plant.light_j
        while not update.done():
            stages.append((await b.do("firmware_status"))["stage"])
            await asyncio.sleep(0.01)
        assert update.result() == {"bytes": 9001, "sha256": image["sha256"]}
        assert flash(b, 9004) == image["data"] + b"\xff" * 3
        assert b.plant.light_j == light_j and not b.plant.powered
        assert "erasing" in stages
        status = await b.do("firmware_status")
        assert (status["stage"], status["done_bytes"], status["total_bytes"]) == ("done", 9001, 9001)
        b.ask(power=True)
        assert not (await b.lit()).faults


def interrupt(b, at, how):
    """Make `how` happen just before the update's transfer number `at`. Returns the list of its transfers."""
    transfer, seen = b.board.transfer, []

    async def counting(address, write, read_count=0):
        if write and b.hub.snapshot.state is State.UPDATING:
            seen.append(write)
            if len(seen) == at:
                how(b)
        return await transfer(address, write, read_count)

    b.board.transfer = counting
    return seen


def glitch(_):
    raise ChipError("no acknowledgement")


CUTS = {
    "bus glitch": glitch,
    "controller reset": lambda b: b.world(fault="controller-reset"),
    "supply low": lambda b: b.hub.requests.inhibit("supply low", True),
    "supply high": lambda b: b.hub.requests.inhibit("supply high", True),
    "ignition off": lambda b: b.hub.requests.inhibit("ignition off", True),
    "daemon stops": lambda b: b.unit.loop.stop(),
}
KILLED = "power taken from a controller that cannot boot again"


async def transfers_of_an_update(part, image):
    async with bench(part, power=False, chipset=ALLOWED) as b:
        transfers = interrupt(b, 0, None)
        await b.do("firmware_update", **image)
    return range(1, len(transfers) + 1)


@pytest.mark.parametrize("cut", ["bus glitch", "controller reset", "supply low"])
@virtual
async def test_a_dlpc431s_update_cut_off_at_any_transfer_and_run_again_ends_right(cut):
    size = 4096 + 100
    image, failures = image_of(size), 0
    for at in await transfers_of_an_update("dlpc431", image):
        async with bench("dlpc431", power=False, chipset=ALLOWED) as b:
            interrupt(b, at, CUTS[cut])
            try:
                await b.do("firmware_update", **image)
                assert flash(b, size) == image["data"]
                continue
            except Refused:
                failures += 1
            await b.stop()
            b.new_daemon()
            b.ask(power=True)
            now = await b.until(lambda now: now.state in (State.LIT, State.FAULT))
            if now.state is State.FAULT:
                assert Fault.NO_FIRMWARE in now.faults
            else:  # never on half an image
                assert not b.chip.flash.sectors or flash(b, size) == image["data"]
            await b.do("firmware_update", **image)
            assert flash(b, size) == image["data"]
            await b.until(lambda now: now.state is State.LIT and not now.faults)
    assert failures


@pytest.mark.parametrize(
    ("part", "cut"),
    [
        ("dlpc3479", "bus glitch"),
        ("dlpc3439", "bus glitch"),
        ("dlpc3470", "ignition off"),
        ("dlpc3470", "supply low"),
        ("dlpc3479", "supply high"),
        ("dlpc1438", "daemon stops"),
    ],
)
@virtual
async def test_a_dlpc34xx_keeps_its_power_from_the_erase_until_the_update_has_succeeded(part, cut):
    image = image_of(1100)
    for at in await transfers_of_an_update(part, image):
        async with bench(part, power=False, chipset=ALLOWED) as b:
            interrupt(b, at, CUTS[cut])
            try:
                await b.do("firmware_update", **image)
                assert flash(b, 1100) == image["data"]
            except Refused:
                assert not b.chip.flash, "only an update that has erased nothing may give up"


@pytest.mark.parametrize("ending", ["update", "heat", "restart"])
@virtual
async def test_after_its_last_try_a_dlpc34xx_is_kept_alive_whatever_the_vehicle_says_until_heat_forbids_it(
    ending, caplog
):
    image = image_of(2000)
    async with bench("dlpc3470", chipset=ALLOWED) as b:
        write = b.chip.writes[0xE2]
        b.chip.writes[0xE2] = lambda _: None
        with pytest.raises(Refused, match=r"failed while verifying.* kept powered.* Run the update again"):
            await b.do("firmware_update", **image)
        b.chip.writes[0xE2] = write
        for reason in ("ignition off", "supply low"):
            b.hub.requests.inhibit(reason, True)
        with pytest.raises(Refused, match=r"SHA-256.* kept powered"):
            await b.do("firmware_update", **image | {"data": b"other"})
        await asyncio.sleep(30)
        assert (b.hub.snapshot.state, b.plant.incident_w) == (State.UPDATING, 0) and b.hub.snapshot.array_temp_c
        if ending == "update":
            await b.do("firmware_update", **image)
            for reason in ("ignition off", "supply low"):
                b.hub.requests.inhibit(reason, False)
            assert not (await b.lit()).faults and flash(b, 2000) == image["data"]
            return
        if ending == "heat":
            b.world(ambient_c=90)
        else:
            CUTS["controller reset"](b)
        await b.until(lambda now: not now.powered, 300)
        assert "needs an SPI programmer" in caplog.text and not b.chip.boots
        b.board.violations.pop(KILLED, None)


@virtual
async def test_a_dlpc34xx_update_says_what_a_power_cut_costs_before_and_after():
    async with bench("dlpc3479", chipset=ALLOWED) as b:
        assert (await b.do("firmware_status"))["power_cut_is_fatal"]
        update = b.begin("firmware_update", **image_of(2000))
        await b.until(lambda _: b.chip.erased)
        CUTS["controller reset"](b)
        with pytest.raises(Refused, match="SPI programmer"):
            await update
        b.board.violations.pop(KILLED, None)


@pytest.mark.parametrize(("part", "opcode"), [("dlpc431", 0x25), ("dlpc3470", 0xE2)])
@virtual
async def test_a_block_that_lands_wrong_is_found_and_written_again(part, opcode, caplog):
    image = image_of(2000)
    async with bench(part, chipset=ALLOWED) as b:
        write = b.chip.writes[opcode]
        b.chip.writes[opcode] = lambda data: (write(bytes(reversed(data))), b.chip.writes.update({opcode: write}))[0]
        await b.do("firmware_update", **image)
        assert flash(b, 2000) == image["data"] and "wrong in the" in caplog.text


@pytest.mark.parametrize("part", ["dlpc431", "dlpc3479"])
@pytest.mark.parametrize(("limit", "configured"), [(61, None), (61, 61), (128, None), (32, None)])
@virtual
async def test_nothing_is_erased_before_the_adapter_has_shown_that_it_can_finish(part, limit, configured):
    image = image_of(5000)
    chipset = ALLOWED | ({"checksums": True} if part == "dlpc431" else {})
    async with bench(part, power=False, chipset=chipset, board={"i2c_max_bytes": configured}) as b:
        b.board.adapter_bytes = limit
        sent = interrupt(b, 0, None)
        if limit > 32:
            await b.do("firmware_update", **image)
            assert flash(b, 5000) == image["data"]
            assert (max(map(len, sent)) <= limit) == bool(configured)
        else:
            with pytest.raises(Refused, match=r"board\.i2c_max_bytes.* unchanged"):
                await b.do("firmware_update", **image)
        b.ask(power=True)
        assert not (await b.lit()).faults


@virtual
async def test_an_adapter_that_cuts_writes_short_in_silence_does_not_kill_a_dlpc34xx():
    image = image_of(1000)
    async with bench("dlpc3479", chipset=ALLOWED) as b:
        transfer = b.board.transfer
        b.board.transfer = lambda address, write, count=0: transfer(address, write[:40], count)
        await b.do("firmware_update", **image)
        assert flash(b, 1000) == image["data"]


@pytest.mark.parametrize("chipset", [{}, {"allow_firmware_update": True}, {"allow_unsigned_firmware": True}])
@pytest.mark.parametrize("part", PARTS)
@virtual
async def test_no_controller_takes_an_unsigned_update_unless_the_config_allows_both(part, chipset):
    async with bench(part, chipset=chipset) as b:
        assert not (await b.do("firmware_status"))["allowed"]
        with pytest.raises(Refused, match="allow_firmware_update"):
            await b.do("firmware_update", **image_of(8))
        assert b.hub.snapshot.state is State.LIT


@virtual
async def test_a_bad_image_leaves_even_the_light_alone():
    good = image_of(100)
    bad = [
        (good | {"data": b"other"}, "does not have the given SHA-256"),
        (image_of(0), "from 1 to"),
        (image_of((16 << 20) + 1), "from 1 to"),
        ({"path": "/", "sha256": good["sha256"]}, "not a file"),
        ({"sha256": good["sha256"]}, "as path or as data"),
    ]
    async with bench("dlpc3439", chipset=ALLOWED) as b:
        for image, message in bad:
            with pytest.raises(BadArgument, match=message):
                await b.do("firmware_update", **image)
        assert (await b.until(lambda _: True)).state is State.LIT and not b.chip.flash


@pytest.mark.parametrize(
    ("part", "opcode", "reply"), [("dlpc431", 0x21, bytes.fromhex("00 00100000 0100")), ("dlpc3439", 0xDD, b"\x01")]
)
@virtual
async def test_an_image_larger_than_the_flash_leaves_the_firmware_working(part, opcode, reply):
    async with bench(part, chipset=ALLOWED) as b:
        b.chip.reads[opcode] = lambda _: reply
        with pytest.raises(Refused, match="unchanged"):
            await b.do("firmware_update", **image_of(5000))
        assert not (await b.lit()).faults


@virtual
async def test_an_update_from_a_file_outlives_its_caller_and_excludes_others(tmp_path):
    image = image_of(600)
    (tmp_path / "image").write_bytes(image["data"])
    async with bench("dlpc3470", chipset=ALLOWED) as b:
        update = b.begin("firmware_update", path=str(tmp_path / "image"), sha256=image["sha256"].upper())
        await b.until(lambda now: now.state is State.UPDATING)
        update.cancel()
        for operation, arguments in {"firmware_update": image_of(8), "patterns_run": {}}.items():
            with pytest.raises(Refused, match="busy with a firmware update"):
                await b.do(operation, **arguments)
        await b.do("picture", freeze=True)
        await b.lit()
        assert flash(b, 600) == image["data"] and b.chip.registers[0x1A] == b"\x01"


@virtual
async def test_the_vehicle_can_forbid_an_update():
    async with bench("dlpc3470", power=False, chipset=ALLOWED) as b:
        b.hub.requests.inhibit("supply low", True)
        with pytest.raises(Refused, match="supply low"):
            await b.do("firmware_update", **image_of(8))


@pytest.mark.parametrize("part", ["dlpc431", "dlpc3470"])
@virtual
async def test_firmware_that_boots_lit_is_darkened_for_the_update(part):
    async with bench(part, power=False, chipset=ALLOWED) as b:
        update = b.begin("firmware_update", **image_of(8))
        await b.until(lambda now: now.powered)
        b.chip.led_mask, b.chip.codes_written, b.board.temperature_was_read = 7, True, True
        await update
        assert not b.board.violations


@pytest.mark.parametrize("cut", ["supply low", "ignition off"])
@virtual
async def test_the_vehicle_has_its_say_until_the_very_erase(cut):
    async with bench("dlpc3470", power=False, chipset=ALLOWED) as b:
        transfers = interrupt(b, 0, None)
        await b.do("firmware_update", **image_of(64))
    erase = next(at for at, write in enumerate(transfers) if write[0] == 0xE0)
    async with bench("dlpc3470", power=False, chipset=ALLOWED) as b:
        interrupt(b, erase, CUTS[cut])  # at the transfer before it
        with pytest.raises(Refused, match=cut):
            await b.do("firmware_update", **image_of(64))
        assert not b.chip.flash


def not_raw_images(folder):
    raw, packed = image_of(512)["data"], io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("image.bin", raw)
    intel = ":100000004E1195DF020DE59E0D65A33A4279F11878\r\n:00000001FF\r\n"
    yield from ((intel.encode(encoding), "Intel HEX") for encoding in ("ascii", "utf-8-sig", "utf-16"))
    yield "; Größe\n".encode("latin-1") + intel.encode(), "Intel HEX"
    yield b"S00600004844521B\nS9030000FC\n", "S-records"
    yield b"@0000\n4E 11 95 DF\nq\n", "text"
    yield b"<html>Please log in</html>\n" * 40, "text"
    yield packed.getvalue(), "ZIP"
    (folder / "in").mkdir()
    (folder / "in/image.bin").write_bytes(raw)
    for kind, what in (("tar", "archive"), ("gztar", "compressed"), ("bztar", "compressed"), ("xztar", "compressed")):
        yield (folder / shutil.make_archive(folder / kind, kind, folder / "in")).read_bytes(), what


@virtual
async def test_what_is_no_raw_image_is_refused_by_name_before_the_erase(tmp_path):
    async with bench("dlpc3470", chipset=ALLOWED) as b:
        for data, what in not_raw_images(tmp_path):
            with pytest.raises(BadArgument, match=f"{what}.*raw image"):
                await b.do("firmware_update", data=data, sha256=hashlib.sha256(data).hexdigest())
        assert b.hub.snapshot.state is State.LIT and not b.chip.flash
