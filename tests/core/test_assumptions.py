"""Wherever the simulated chips rest on an assumption, the daemon is safe under the other choice too."""

import asyncio
from contextlib import suppress
from dataclasses import fields

import pytest

from ecu.model.errors import Refused
from ecu.model.faults import Fault
from ecu.model.values import State
from ecu.sim.assumptions import Assumptions
from tests.core.operations.test_firmware import ALLOWED, flash, image_of
from tests.core.test_dlp3944 import soak
from tests.simulated import bench
from tests.support import ROOT, virtual

OTHER_CHOICES = [
    *((part, {}) for part in ("dlpc431", "dlpc3479")),
    *((part, {"boot_s": 3.0}) for part in ("dlpc431", "dlpc3479")),
    *((part, {"boots_lit": True}) for part in ("dlpc431", "dlpc3479")),
    *((part, {"open_sensor": how}) for part in ("dlpc431", "dlpc3479") for how in ("repeats", "bottom")),
    ("dlpc431", {"command_s": 0.003}),
    ("dlpc431", {"command_s": 0.001, "overread_loses_reply": True}),
    ("dlpc431", {"has_pmic_status": False}),
    ("dlpc431", {"has_pmic_status": False, "deaf_after_refusal": True}),
    ("dlpc431", {"stores_settings": False}),
    ("dlpc431", {"errors_clear_on_read": True}),
    ("dlpc431", {"extended_range": True}),
    ("dlpc431", {"sees_video_while_parked": False}),
    ("dlpc431", {"boot_rom_signals_ready": False}),
    ("dlpc3479", {"status_late_s": 0.5}),
    ("dlpc3479", {"look_loads_codes": False}),
    ("dlpc3479", {"runs_ignore_enables": False}),
]


def test_each_assumption_has_its_other_choice_here_and_its_question_in_the_manual():
    defaults, page = Assumptions(), (ROOT / "docs/dlpc431.md").read_text()
    tried = {key for _, choice in OTHER_CHOICES for key, value in choice.items() if value != getattr(defaults, key)}
    assert tried == {field.name for field in fields(Assumptions)}
    assert not [name for name in tried if f"`{name}`" not in page]


@pytest.mark.parametrize(("part", "choice"), OTHER_CHOICES, ids=str)
@virtual
async def test_a_hard_day_breaks_no_rule(part, choice):
    """The board fails the test for light above the rating, and for every other rule."""
    async with bench(part, leds={"looks": [1]}, power=False, chipset=ALLOWED | {"rest_after_s": 5}) as unit:
        unit.board.assume = Assumptions(**choice)

        async def picture_returns():
            unit.world(fault="none")
            await unit.do("clear_latch")
            await unit.until(lambda now: now.incident_w and now.state is not State.READY, 65)
            await asyncio.sleep(1.5)
            assert unit.plant.incident_w > 0

        soak(unit, unit.hub.config.target_c - (20 if part == "dlpc431" else 8))
        unit.ask(power=True)
        await picture_returns()
        await unit.do("picture", look=1)
        if part != "dlpc431":
            unit.ask(brightness_pct=10)
            await unit.do(
                "patterns_stream", seconds=1, leds=["green"], exposure_us=5000, pre_dark_us=500, post_dark_us=100
            )
            unit.ask(brightness_pct=100)
        for fault in ("sequencer", "controller-reset", "command-hang"):
            await picture_returns()
            unit.world(fault=fault)
            assert (await unit.until(lambda now: now.state is State.FAULT, 5)).faults, fault
        await picture_returns()
        unit.world(fault="diode-open")
        await asyncio.sleep(30)
        await picture_returns()

        unit.world(fault="video-loss")
        await unit.until(lambda now: now.parked and now.powered)
        unit.world(fault="none")
        await picture_returns()

        image = image_of(600)
        with suppress(Refused):
            await unit.do("firmware_update", **image)
        if choice.get("boot_rom_signals_ready", True):
            assert flash(unit, 600) == image["data"]
            await picture_returns()
        else:  # the firmware is lost, but the DMD is safe
            await unit.until(lambda now: Fault.NO_BOOT in now.faults and not now.powered)
