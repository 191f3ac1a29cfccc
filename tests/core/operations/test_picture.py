import asyncio
import struct

import pytest
from pydantic import ValidationError

from ecu.config.parts import FEATURES, PARTS, has, picture_keys
from ecu.config.picture import TEST_PATTERNS, PictureConfig
from ecu.config.reference import reference_config
from ecu.model.errors import BadArgument, Refused
from ecu.model.faults import Fault
from ecu.model.values import State
from tests.simulated import Bench, bench
from tests.support import virtual

# A value for every key, and where it must show in the simulated DLPC34xx and DLPC431.
LOOKS = {"leds": {"looks": [1, 2, 9]}}
SAMPLES = {
    "curtain": ("white", (0x16, "0f"), (0xE7, "0f")),
    "freeze": (True, (0x1A, "01"), (0xE8, "01")),
    "flip_long_axis": (True, (0x14, "02"), (0xE6, "02")),
    "flip_short_axis": (True, (0x14, "04"), (0xE6, "04")),
    "rotate": (True, (0x14, "01"), None),
    "input_size": ([1280, 720], (0x2E, "0005d002"), (0xE3, "0005d002")),
    "crop": ([1, 2, 640, 360], (0x10, "0100020080026801"), (0xE4, "0100020080026801")),
    "display_size": ([640, 360], (0x12, "80026801"), (0xE5, "80026801")),
    "border_colour": ("blue", (0xB2, "03"), (0xE9, "03")),
    "keystone": (False, (0x88, "0000000000"), (0x61, "00")),
    "throw_ratio": (1.25, (0x88, "0040010000"), (0x62, "40010000")),
    "lens_offset": (-0.5, (0x88, "00000080ff"), (0x62, "000080ff")),
    "pitch_deg": (-1, (0xBB, "00ff"), (0x63, "00ff00000000")),
    "yaw_deg": (2, None, (0x63, "000000020000")),
    "roll_deg": (0.5, None, (0x63, "000000008000")),
    "corners": ([[1, 2], [3, 4], [5, 6], [7, 8]], None, (0x64, "01000200030004000500060007000800")),
    "look": (2, (0x22, "02"), (0xF0, "0200")),
    "degamma": (1, (0x27, "01"), None),
    "cca": (False, (0x86, "00"), None),
    "white_point_correction": (True, None, (0x74, "01")),
    "dynamic_black": (True, None, (0xD2, "01")),
    "caic": (True, (0x50, "01"), None),
    "caic_gain": (2, (0x84, "004060"), None),
    "caic_clipping_pct": (0.5, (0x84, "002020"), None),
    "labb": ("manual", (0x80, "0100"), None),
    "labb_strength": (9, (0x80, "0009"), None),
    "sharpness": (3, (0x80, "3000"), None),
    "first_eye": ("right", (0x20, "22"), None),
    "invert_3d_reference": (True, (0x20, "42"), None),
    "parallel_format": ("ycbcr422", (0x07, "61"), None),
    "swap_chroma": (True, (0x09, "0400"), None),
    "vbyone_lanes": (4, None, (0xBB, "01020004")),
    "vbyone_bytes": (3, None, (0xBB, "00020008")),
    "vbyone_map": ("ycbcr422_16", None, (0xBB, "01090008")),
    "vbyone_low_rate": (True, None, (0xBB, "01020108")),
}
EXCEPTIONS = {("dlpc3470", "display_size"): (0x12, "6b003c0080026801"), ("dlpc1438", "degamma"): (0xA8, "0104")}


def registers(b):
    return dict(b.chip.picture.registers if b.board.config.chipset.controller == "dlpc431" else b.chip.registers)


def test_every_key_belongs_to_one_feature_and_has_a_sample():
    assert sorted(key for feature in FEATURES.values() for key in feature.keys) == sorted(PictureConfig.model_fields)
    assert PictureConfig.model_fields.keys() - SAMPLES.keys() == {"source", "test_pattern", "test_colour", "splash"}


@pytest.mark.parametrize("part", PARTS)
@virtual
async def test_each_setting_reaches_the_chip_survives_its_restart_and_can_be_taken_back(part):
    async with bench(part, **LOOKS) as b:
        for key in SAMPLES.keys() & picture_keys(part):
            value, *places = SAMPLES[key]
            opcode, content = EXCEPTIONS.get((part, key)) or places[part == "dlpc431"]
            before = registers(b)
            assert (await b.do("picture", **{key: value}))[key] == value
            assert registers(b) == before | {opcode: bytes.fromhex(content)}, key
            await asyncio.sleep(61 * (key == "look"))  # the back-off starts over now and then
            await b.restart_controller()
            assert registers(b)[opcode].hex() == content, key
            assert (await b.do("picture", **{key: None}))[key] is None
            assert registers(b) == before, key
        assert not (await b.lit()).faults


@pytest.mark.parametrize("part", PARTS)
@virtual
async def test_what_a_part_lacks_is_refused_by_name(part):
    async with bench(part, power=False) as b:
        for name, feature in FEATURES.items():
            for key in () if has(part, name) else feature.keys:
                with pytest.raises(ValidationError, match=f"picture.{key}: the {part} has no {name}"):
                    reference_config(part, picture={key: SAMPLES[key][0]})
                with pytest.raises(BadArgument, match=f"the {part} has no {name}"):
                    await b.do("picture", **{key: SAMPLES[key][0]})
        for operation, name in {"patterns_run": "light control", "expose": "printing"}.items():
            if not has(part, name):
                with pytest.raises(Refused, match=f"the {part} has no {name}"):
                    await b.do(operation, seconds=1)


@pytest.mark.parametrize("part", PARTS)
@virtual
async def test_test_patterns_lie_over_the_source_and_its_curtain(part):
    async with bench(part, picture={"source": "splash", "splash": 2, "curtain": "black"}) as b:
        before, seen = registers(b), set()
        for name in TEST_PATTERNS:
            assert await b.do("test_pattern", name=name) == await b.do("test_pattern") == {"name": name}
            assert (await b.do("video_status"))["source"] == "test_pattern"
            seen.add(tuple(registers(b).values()))
        assert len(seen) == len(TEST_PATTERNS)
        curtain = 0xE7 if part == "dlpc431" else 0x16
        assert registers(b)[curtain] == b"\0"
        await b.do("test_pattern", name=None)
        assert (await b.do("video_status"))["source"] == "splash"
        assert registers(b)[curtain] == before[curtain] == b"\x01"
        assert (registers(b)[0xC1][0] if part == "dlpc431" else b.chip.splash_shown) == 2
        assert not (await b.lit()).faults


@virtual
async def test_the_dlpc431_numbers_test_colours_its_own_way_and_returns_to_video():
    async with bench("dlpc431") as b:
        await b.do("picture", source="test_pattern", test_pattern="grid", test_colour="blue")
        assert registers(b)[0xA5][:3] == bytes((6, 4, 0))
        await b.do("picture", test_pattern="solid", test_colour="yellow")
        assert struct.unpack("<3H", registers(b)[0xA4]) == (1023, 1023, 0)
        await b.do("picture", source=None)
        video = await b.do("video_status")
        assert (video["source"], video["locked"], video["width"], video["h_back"]) == ("external", True, 3840, 296)
        b.world(fault="video-loss")
        video = await b.do("video_status")
        assert (video["locked"], video["bit_lock"], video["errors"]) == (False, False, ["measurement failed"])


@pytest.mark.parametrize("part", ["dlpc431", "dlpc3470"])
@pytest.mark.parametrize("wrong", [{"look": 9}, {"source": "splash", "splash": 9}])
@virtual
async def test_a_change_that_the_chip_declines_is_undone_whole(part, wrong):
    async with bench(part, **LOOKS) as b:
        settings, before = await b.do("picture"), registers(b)
        b.hub.changes.clear()
        with pytest.raises(Refused, match="the controller rejected"):
            await b.do("picture", flip_long_axis=True, **wrong)
        assert await b.do("picture") == settings
        assert {**registers(b), 0xC1: None} == {**before, 0xC1: None}  # a splash index that is not in use may stay
        assert (await b.do("video_status"))["source"] == "external"
        assert not (await b.lit()).faults and not any(then.faults for then in b.hub.changes)


@pytest.mark.parametrize("part", ["dlpc431", "dlpc3479"])
@virtual
async def test_a_declined_setting_of_the_config_is_a_trouble_code_and_hinders_no_other(part):
    async with bench(part, picture={"look": 9, "freeze": True}, **LOOKS) as b:
        assert b.hub.snapshot.faults == {Fault.PICTURE_REJECTED}
        assert registers(b)[0xE8 if part == "dlpc431" else 0x1A] == b"\x01"
        await b.do("picture", flip_long_axis=True)
        await b.do("picture", look=1)
        assert not (await b.lit()).faults


@pytest.mark.parametrize("part", ["dlpc431", "dlpc3470"])
@pytest.mark.parametrize("after_s", [None, 0.05, 0.35, 0.55, 0.65, 0.75, 0.85])
@virtual
async def test_a_change_while_off_or_booting_is_there_before_the_light(part, after_s):
    async with bench(part, power=False) as b:
        if after_s is not None:
            b.ask(power=True)
            await asyncio.sleep(after_s)
        await b.do("picture", flip_long_axis=True)
        b.ask(power=True)
        await b.until(lambda now: now.led_codes is not None)
        assert registers(b)[0xE6 if part == "dlpc431" else 0x14] == b"\x02"


@virtual
async def test_geometry_changes_without_a_blink_and_even_if_the_caller_leaves():
    async with bench("dlpc3470", **LOOKS) as b:
        lights = []
        with b.hub.watching(lambda now: lights.append(now.incident_w)):
            await asyncio.gather(*(b.do("picture", pitch_deg=angle) for angle in range(10)))
            await asyncio.sleep(1)
        assert min(lights) > 0.55
        change = b.begin("picture", look=1)
        await asyncio.sleep(0.001)
        change.cancel()
        await asyncio.sleep(1)
        assert registers(b)[0x22] == b"\x01"


@pytest.mark.parametrize(
    ("part", "key"),
    [("dlpc431", "dynamic_black"), ("dlpc431", "white_point_correction"), ("dlpc3479", "caic"), ("dlpc3470", "look")],
)
@virtual
async def test_no_algorithm_or_look_lifts_the_light_above_ours(part, key):
    async with bench(part, **LOOKS) as b:
        b.ask(brightness_pct=30)
        b.world(mirrors_on=1.0)
        await asyncio.sleep(2)
        ours_w, lights, settle = b.plant.incident_w, [], b.board.settle
        b.board.settle = lambda: (settle(), lights.append(b.plant.incident_w))
        await b.do("picture", **{key: 1 if key == "look" else True})
        await asyncio.sleep(5)
        if key == "white_point_correction":  # it is given less, since it may lengthen any colour's time
            assert 0.75 * ours_w < b.plant.incident_w < max(lights) == ours_w
        else:
            assert max(lights) == b.plant.incident_w == ours_w
        assert b.hub.snapshot.chip.continuous_light == (key == "look")
        assert (await b.do("self_test"))["passed"]
        await b.do("picture", **{key: None})
        b.ask(brightness_pct=100)
        now = await b.lit()
        assert b.plant.incident_w == pytest.approx(now.requested_w, rel=0.02)


@pytest.mark.parametrize(("part", "key", "cabin_c"), [("dlpc431", "dynamic_black", 85), ("dlpc3439", "caic", 60)])
@virtual
async def test_a_hot_dmd_is_protected_under_an_algorithm(part, key, cabin_c):
    async with bench(part, picture={key: True}) as b:
        b.world(ambient_c=cabin_c, over_s=60)
        for scene in range(30):
            b.world(mirrors_on=scene % 2)
            await asyncio.sleep(20)
        assert b.hub.snapshot.state is State.DERATED
        assert not b.hub.snapshot.faults


@virtual
async def test_caic_that_ignores_its_ceiling_is_powered_down():
    async with bench("dlpc3439", picture={"caic": True}) as b:
        b.chip.reads[0x5F] = lambda _: struct.pack("<3H", 1023, 0, 0)
        assert Fault.LED_READBACK in (await b.until(lambda now: not now.powered, 2)).faults


@virtual
async def test_missing_video_is_not_taken_for_a_dead_sensor():
    async with bench("dlpc3479", power=False) as b:
        b.world(fault="video-loss")
        b.plant.spec = b.plant.spec.model_copy(update={"sensor_noise_k": 0.0})
        b.ask(power=True)
        await b.lit()
        with pytest.raises(TimeoutError):
            await b.until(lambda now: bool(now.faults), 400)


@virtual
async def test_another_dlpc34xx_is_named_and_never_lit(caplog):
    b = Bench(reference_config("dlpc3479", startup={"power": True}))
    b.chip.controller_id = 0x0F
    assert Fault.WRONG_CHIP in (await b.until(lambda now: now.state is State.FAULT)).faults
    await b.stop()
    assert "is a dlpc3470" in caplog.text
    assert b.plant.light_j == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"curtin": "red"}, "curtin"),
        ({"curtin": None}, "curtin"),
        ({"freeze": "yes"}, "freeze"),
        ({"pitch_deg": 41}, "pitch_deg"),
        ({"keystone": True}, "needs throw_ratio"),
        ({"input_size": [640, 360], "crop": [1, 0, 640, 360]}, "outside input_size"),
        ({"display_size": [855, 480]}, "at most 854 x 480"),
    ],
)
@virtual
async def test_a_bad_change_names_its_cause(changes, message):
    async with bench("dlpc3470", power=False) as b:
        with pytest.raises(BadArgument, match=message):
            await b.do("picture", **changes)


@pytest.mark.parametrize("part", ["dlpc431", "dlpc3470"])
@pytest.mark.parametrize(
    "black", [{"curtain": "black"}, {"source": "test_pattern", "test_pattern": "solid", "test_colour": "black"}]
)
@virtual
async def test_a_black_picture_turns_the_simulated_mirrors_off_for_as_long_as_it_is_shown(part, black):
    async with bench(part) as b:
        b.world(mirrors_on=0.7)
        await b.do("picture", **black)
        b.world(mirrors_on=0.6)
        assert b.plant.mirrors_on == 0
        await b.do("picture", **dict.fromkeys(black))
        assert b.plant.mirrors_on == 0.6


@virtual
async def test_the_dlpc3439_has_no_bt656_and_the_dlpc1438_can_rotate():
    with pytest.raises(ValueError, match=r"no BT\.656"):
        await bench("dlpc3439", picture={"parallel_format": "bt656"}).__aenter__()
    async with bench("dlpc1438", picture={"rotate": True}) as b:
        assert b.chip.registers[0x14] == b"\x01"
