"""The head unit's report of how bright its picture is."""

import asyncio
import runpy

import numpy as np
import pytest
from pytest import approx

from ecu.model.errors import BadArgument
from tests.simulated import bench
from tests.support import ROOT, virtual

MEASURED = {"measured": True}


async def level_after(unit, level, for_s=0.3):
    reply = await unit.do("picture_level", level=level)
    await asyncio.sleep(for_s)
    return unit.hub.snapshot.picture_level, reply["unused"]


@virtual
async def test_a_report_reaches_control_and_lapses():
    async with bench("dlpc431", thermal=MEASURED) as unit:
        assert await level_after(unit, 0.25) == (0.25, None)
        assert await level_after(unit, 0, for_s=2.2) == (None, None)


@pytest.mark.parametrize("level", [-0.1, 1.1, float("nan"), "0.5", True, None])
@virtual
async def test_what_is_no_level_is_refused(level):
    async with bench("dlpc431") as unit:
        with pytest.raises(BadArgument, match="level"):
            await unit.do("picture_level", level=level)


@pytest.mark.parametrize(
    ("operation", "change", "cause"),
    [
        ("test_pattern", {"name": "solid"}, "picture.source"),
        ("picture", {"curtain": "white"}, "picture.curtain"),
        ("picture", {"freeze": True}, "picture.freeze"),
    ],
)
@virtual
async def test_a_report_does_not_count_while_the_controller_shows_something_else(operation, change, cause):
    async with bench("dlpc431", thermal=MEASURED) as unit:
        await level_after(unit, 0)
        await unit.do(operation, **change)
        assert (await unit.until(lambda _: True)).picture_level is None
        level, unused = await level_after(unit, 0)
        assert level is None and cause in unused


@pytest.mark.parametrize(
    ("part", "thermal", "cause"), [("dlpc431", {}, "dlp-ecu tune"), ("dlpc3479", MEASURED, "sensor chip")]
)
@virtual
async def test_the_reply_says_why_a_report_brings_no_light(part, thermal, cause):
    async with bench(part, thermal=thermal) as unit:
        assert cause in (await level_after(unit, 0.5))[1]


@virtual
async def test_the_wear_record_takes_its_landed_duty_cycle_from_the_reports():
    async with bench("dlpc431") as unit:
        for _ in range(300):  # in step with the record's own seconds
            await level_after(unit, 1.0, for_s=0.4)
            await level_after(unit, 0.5, for_s=0.6)
        assert unit.hub.wear.landed_on_pct == approx(75, abs=1)  # the tick with a cut counts as the brighter scene


def test_the_example_takes_each_pixels_largest_colour():
    level_of = runpy.run_path(str(ROOT / "docs/examples/picture_level.py"))["level_of"]
    frame = np.zeros((4, 4, 3), np.uint8)
    frame[0, :, 2], frame[1] = 255, (51, 20, 0)
    assert level_of(frame) == approx((1 + 0.2) / 4)
