"""Pattern runs and layers: the light that was asked for, or a failure that says why."""

import asyncio
import contextlib

import pytest

from ecu.chips.board import ChipError
from ecu.model.errors import BadArgument, Refused
from ecu.model.values import State
from tests.simulated import bench
from tests.support import virtual

TIMING = {"leds": ["blue"], "exposure_us": 9000, "pre_dark_us": 500, "post_dark_us": 500}
PROGRAM = {"sets": [{"generator": "gray", "direction": "horizontal"}], "order": [{"set": 0, **TIMING}]}
ALL_LEDS = ["red", "green", "blue"]
LAYER = {"data": bytes(range(256)) * 4, "width_px": 256, "x_px": 128, "y_px": 2}
RUNS = {
    "flash": ("dlpc3479", "patterns_run", {}),
    "stream": ("dlpc3470", "patterns_stream", TIMING),
    "layer": ("dlpc1438", "expose", LAYER),
}


@contextlib.asynccontextmanager
async def running(kind, seconds=30, **changes):
    part, operation, arguments = RUNS[kind]
    async with bench(part, **changes) as b:
        if kind == "flash":
            await b.do("patterns_load", **PROGRAM)
        run = b.begin(operation, seconds=seconds, **arguments)
        await b.until(lambda _: b.chip.active and b.plant.incident_w > 0)
        yield b, run


@pytest.mark.parametrize("part", ["dlpc3470", "dlpc3479"])
@virtual
async def test_patterns_from_flash_give_their_dose_and_leave_the_unit_as_it_was(part):
    async with bench(part, picture={"source": "standby"}) as b:
        loaded = await b.do("patterns_load", **PROGRAM)
        patterns = 9 if part == "dlpc3470" else 11
        assert (loaded["patterns"], loaded["duration_s"]) == (patterns, pytest.approx(patterns * 0.01))
        run = await b.do("patterns_run", repeats=20, trigger_out_2_us=-100, invert_triggers=True)
        assert run["duration_s"] == pytest.approx(20 * loaded["duration_s"])
        assert b.plant.light_j == pytest.approx(0.9 * run["incident_w"] * run["duration_s"], rel=0.01)
        assert b.chip.triggers == {1: (False, True, 0), 2: (True, True, -100)}
        await b.do("patterns_run", seconds=1, trigger_in=True)
        assert b.chip.registers[0x90] == b.chip.registers[0x94] == b"\x03"
        assert not (await b.lit()).faults
        assert (b.chip.mode, b.plant.incident_w) == (0xFF, 0)


@virtual
async def test_three_leds_at_once_count_in_full_against_the_limit():
    async with bench("dlpc3479") as b:
        picture_codes = b.hub.snapshot.led_codes
        run = b.begin("patterns_stream", seconds=5, **TIMING | {"leds": ALL_LEDS})
        now = await b.until(lambda _: b.chip.active)
        assert b.plant.incident_w == pytest.approx(now.incident_w, rel=0.01)
        assert 0.95 * now.requested_w < b.plant.incident_w <= now.limit_w
        assert (await run)["led_codes"][0] < picture_codes[0] / 2
        await asyncio.sleep(2)
        assert (b.chip.mode, b.hub.snapshot.led_codes) == (0, picture_codes)


def record_light(b):
    """The plant's true light after every change on the board, and after every tick what the limit then was."""
    lights_w, overshoots_w, settle = [], [], b.board.settle
    b.board.settle = lambda: (settle(), lights_w.append(b.plant.incident_w))
    return lights_w, overshoots_w, b.hub.watching(lambda now: overshoots_w.append(b.plant.incident_w - now.limit_w))


@pytest.mark.parametrize("gains", [(1, 1, 1), (0.8, 1.25, 1)])
@pytest.mark.parametrize("part", ["dlpc3470", "dlpc3479"])
@virtual
async def test_the_true_light_of_any_pattern_stays_under_the_request_and_every_limit(part, gains):
    async with bench(part, governor={"fade_s": 0.1}) as b:
        await b.do("calibrate", gains=gains)
        b.ask(brightness_pct=60)
        await asyncio.sleep(1)
        requested_w = b.hub.snapshot.requested_w
        lights_w, overshoots_w, watching = record_light(b)
        with watching:
            for leds in (*([led] for led in ALL_LEDS), ["red", "blue"], ALL_LEDS):
                timing = {"leds": leds, "exposure_us": 16_000, "pre_dark_us": 170, "post_dark_us": 30}
                await b.do("patterns_load", **PROGRAM | {"order": [{"set": 0, **timing}]})
                for operation, arguments in (("patterns_run", {}), ("patterns_stream", timing)):
                    run = b.begin(operation, seconds=1, **arguments)
                    await b.until(lambda _: b.chip.active)
                    assert b.plant.incident_w > 0.5 * requested_w
                    await run
        assert max(lights_w) <= requested_w and max(overshoots_w) <= 1e-9


@pytest.mark.parametrize("ending", ["heat", "caller leaves", "stop", "glitch"])
@virtual
async def test_however_a_bright_run_ends_its_light_never_passes_a_limit_and_the_picture_returns(ending):
    async with bench("dlpc3479") as b:
        lights_w, overshoots_w, watching = record_light(b)
        with watching:
            run = b.begin("patterns_stream", seconds=400, **TIMING | {"leds": ALL_LEDS})
            await b.until(lambda _: b.chip.active)
            if ending == "heat":
                b.world(ambient_c=60, over_s=30)
            elif ending == "caller leaves":
                run.cancel()
            else:
                b.begin("stop")
            if ending == "glitch":
                select_mode = b.chip.writes[0x05]

                def fail_once(data):
                    if data == b"\0":
                        b.chip.writes[0x05] = select_mode
                        raise ChipError("no acknowledgement")
                    select_mode(data)

                b.chip.writes[0x05] = fail_once
            with pytest.raises((Refused, asyncio.CancelledError)):
                await run
            await asyncio.sleep(5)
        assert max(lights_w) <= b.board.config.leds.full_w + 1e-3 and max(overshoots_w) <= 1e-9
        assert (b.chip.mode, b.plant.incident_w) == (0, pytest.approx(b.hub.snapshot.incident_w))
        assert b.plant.incident_w > 0


@virtual
async def test_each_layer_is_shown_for_its_frames_and_nothing_between():
    async with bench("dlpc1438") as b:
        await b.do("picture", source="external", degamma=1)
        b.ask(brightness_pct=50)
        for shade, seconds in ((1, 2.0), (2, 0.26), (3, 0.01)):
            before_j = b.plant.light_j
            layer = await b.do("expose", seconds=seconds, **LAYER | {"data": bytes([shade]) * 1024})
            assert not b.chip.active
            await asyncio.sleep(3)
            frames, shown, _ = b.chip.layers[-1]
            assert frames == layer["frames"] == round(seconds * 60)
            assert shown[2 * 2560 + 127 : 2 * 2560 + 385] == b"\0" + bytes([shade]) * 256 + b"\0"
            assert (shown.count(shade), layer["incident_w"]) == (1024, pytest.approx(1.0, rel=0.01))
            assert b.plant.light_j - before_j == pytest.approx(layer["incident_w"] * layer["duration_s"])
        await b.do("expose", frames=2)
        assert b.chip.layers[-1][:2] == (2, shown) and b.chip.registers[0xA8] == b"\x01\x04"


@virtual
async def test_a_printer_without_fpga_or_pins_exposes_its_video_input():
    bare = {"spi": None, "sys_rdy": None, "print_active": None}
    async with bench("dlpc1438", board=bare, governor={"fade_s": 0.1}) as b:
        assert (await b.do("expose", frames=120))["duration_s"] == 2
        assert b.chip.layers[-1][:2] == (120, b"") and not b.chip.active
        with pytest.raises(BadArgument, match="need the FPGA"):
            await b.do("expose", frames=1, **LAYER)
        run = b.begin("expose", frames=120)
        await b.until(lambda _: b.chip.active)
        b.world(fault="video-loss")
        with pytest.raises(Refused, match=r"failed after .* sequencer"):
            await run


@virtual
async def test_a_garbled_or_missing_image_is_never_exposed():
    async with bench("dlpc1438") as b:
        with pytest.raises(Refused, match="holds no layer"):
            await b.do("expose", frames=5)
        await b.do("expose", frames=5, **LAYER)
        b.chip.garble_spi = True
        with pytest.raises(Refused, match=r"did not start: .* CRC"):
            await b.do("expose", frames=5, **LAYER)
        with pytest.raises(Refused, match="holds no layer"):
            await b.do("expose", frames=5)
        assert len(b.chip.layers) == 1


@virtual
async def test_print_active_is_held_to_the_layers_time():
    async with running("layer") as (b, run):
        b.chip.stop()
        with pytest.raises(Refused, match="PRINT_ACTIVE is low before"):
            await run
    async with running("layer", 1) as (b, run):
        b.chip._timers[-1].cancel()
        with pytest.raises(Refused, match="PRINT_ACTIVE stays high"):
            await run
        assert not b.chip.active


MISHAPS = {
    "dimmer": (lambda b: b.ask(brightness_pct=80), "the light changed"),
    "power off": (lambda b: b.ask(power=False), "power is not asked for"),
    "supply low": (lambda b: b.world(fault="pmic-warning"), "pmic limit allows"),
    "sensor open": (lambda b: b.world(fault="diode-open"), "limit allows|no light"),
    "bus dead": (lambda b: b.world(fault="i2c-nak"), "acknowledgement|limit allows|no light"),
    "bus hangs": (lambda b: b.world(fault="i2c-hang"), "in time|limit allows|no light"),
    "reset": (lambda b: b.world(fault="controller-reset"), "no light|not ready"),
    "settings lost": (lambda b: b.world(fault="settings-lost"), "lost its settings"),
    "tester parks": (lambda b: setattr(b.hub.requests.tester, "park", True), "no light"),
    "stop": (lambda b: b.begin("stop"), "it was stopped"),
    "daemon stops": (lambda b: b.unit.loop.stop(), "shutting_down|stopping"),
}


@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.parametrize("kind", RUNS)
@virtual
async def test_a_run_whose_light_is_cut_or_changed_ends_at_once_and_fails(kind, mishap):
    happen, message = MISHAPS[mishap]
    async with running(kind) as (b, run):
        await asyncio.sleep(2.03)
        happen(b)
        await asyncio.sleep(1.1 if mishap == "supply low" else 0.45)
        assert not b.chip.active
        with pytest.raises(Refused, match=f"failed after [23].* s: .*({message})"):
            await run


@pytest.mark.parametrize("kind", RUNS)
@virtual
async def test_heat_fails_a_run_and_then_keeps_the_next_from_starting(kind):
    async with running(kind, 1000) as (b, run):
        b.world(ambient_c=66, over_s=100)
        with pytest.raises(Refused, match=r"failed after .* thermal limit allows"):
            await run
        await asyncio.sleep(60)
        with pytest.raises(Refused, match=r"did not start: .* thermal limit allows"):
            await b.do(RUNS[kind][1], seconds=1, **RUNS[kind][2])
        b.ask(brightness_pct=2)
        await asyncio.sleep(200)
        assert (await b.do(RUNS[kind][1], seconds=1, **RUNS[kind][2]))["duration_s"] == 1


@pytest.mark.parametrize("kind", RUNS)
@virtual
async def test_a_run_excludes_others_and_ends_when_its_caller_leaves(kind):
    async with running(kind) as (b, run):
        for operation, arguments in {
            "picture": {"freeze": True},
            RUNS[kind][1]: {"seconds": 1, **RUNS[kind][2]},
        }.items():
            with pytest.raises(Refused, match="busy with the"):
                await b.do(operation, **arguments)
        assert (await b.do("self_test"))["passed"] and b.chip.active
        run.cancel()
        await asyncio.sleep(0.11)
        assert not b.chip.active
        await asyncio.sleep(2)
        assert await b.do("stop") == {"stopped": False}
        assert b.hub.snapshot.state is State.LIT


@pytest.mark.parametrize("kind", RUNS)
@virtual
async def test_a_loss_in_the_last_moment_is_not_missed(kind):
    async with running(kind, 2) as (b, run):
        started_s = b.chip.layers[-1][2] + 5 / 60 if kind == "layer" else b.chip._started_s
        await asyncio.sleep(started_s + 1.99 - b.board.advance())
        b.world(fault="settings-lost")
        with pytest.raises(Refused, match="failed after"):
            await run


@pytest.mark.parametrize(
    ("operation", "arguments", "message"),
    [
        ("patterns_run", {}, "holds no patterns"),
        ("patterns_run", {"trigger_in": True}, "needs seconds"),
        ("patterns_load", PROGRAM | {"order": [{"set": 0, **TIMING, "pre_dark_us": 10}]}, "needs 170 µs of dark"),
        ("patterns_load", PROGRAM | {"order": [{"set": 0, **TIMING, "leds": ["red"]}]}, "red LED"),
        ("patterns_stream", {"frame_hz": 61}, "up to 60 frames"),
        ("patterns_stream", {"count": 2}, "do not fit into a frame of 16667 µs"),
        ("patterns_stream", {"count": 2, "rgb": True, "leds": ALL_LEDS}, "at most 1"),
        ("patterns_stream", {"rgb": True}, "all three leds"),
        ("patterns_stream", {"exposure_us": 1000}, "minimum is 1700 µs"),
        ("patterns_stream", {"trigger_out_2_us": -501}, "delay of trigger 2"),
        ("patterns_stream", {"leds": ["red"]}, "red LED"),
    ],
)
@virtual
async def test_bad_patterns_are_refused_and_the_picture_returns(operation, arguments, message):
    async with bench("dlpc3479", leds={"red": None, "full_w": 3.0}) as b:
        with pytest.raises(Refused, match=message):
            await b.do(operation, **(TIMING | {"seconds": 1} if operation == "patterns_stream" else {}) | arguments)
        assert not (await b.lit()).faults
        assert (b.chip.mode, b.chip.flash) == (0, {})


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        ({"light": {"power": False}}, "power is not asked for"),
        ({"light": {"brightness_pct": 0}}, "brightness is 0"),
        ({"picture": {"curtain": "black"}}, "curtain"),
        ({"picture": {"caic": True}}, "CAIC is on"),
    ],
)
@virtual
async def test_a_run_does_not_start_without_its_light(prepare, message):
    async with bench("dlpc3479") as b:
        b.ask(**prepare.get("light", {}))
        await b.do("picture", **prepare.get("picture", {}))
        with pytest.raises(Refused, match=f"did not start: .*{message}"):
            await b.do("patterns_stream", seconds=1, **TIMING)


@virtual
async def test_nothing_of_an_earlier_layer_shows_around_a_window():
    async with bench("dlpc1438") as b:
        await b.do("picture", source="external")
        b.chip._buffers = [bytearray(b"\x07" * 2560 * 1440) for _ in range(2)]  # as the FPGA may come up
        sent, write = [], b.chip.spi_write
        b.chip.spi_write = lambda data: (sent.append(len(data)), write(data))[1]
        for x_px in (0, 0, 1280, 128, 1280, 128):
            sent.clear()
            await b.do("expose", frames=2, data=b"\xff" * 1024, width_px=256, x_px=x_px)
            shown = b.chip.layers[-1][1]
            assert shown[x_px : x_px + 256] == b"\xff" * 256 and len(shown) - shown.count(0) == 1024
        assert len(sent) == 1  # a window that covers the old one costs nothing more


@pytest.mark.parametrize(("missing", "unverified"), [(None, []), ("sys_rdy", ["start"]), ("print_active", ["end"])])
@virtual
async def test_a_layer_says_what_no_pin_has_shown(missing, unverified):
    async with bench("dlpc1438", board={"spi": None} | ({missing: None} if missing else {})) as b:
        assert (await b.do("expose", frames=2))["unverified"] == unverified
