"""No gain, stored or lost, lets more light reach the DMD than is counted."""

import asyncio
from contextlib import closing

import pytest

from ecu.core.store import FILE_NAME, Store
from ecu.model.faults import Fault
from tests.simulated import bench
from tests.support import virtual


async def one_run(folder, gains=None):
    with closing(Store(folder)) as store:
        async with bench("dlpc431", store=store) as unit:
            if gains:
                await unit.do("calibrate", gains=gains)
            unit.hub.forget(set(Fault))  # as a clear does
            await asyncio.sleep(5)
            return unit.hub.snapshot.led_codes, Fault.CALIBRATION_LOST in unit.hub.snapshot.faults


@pytest.mark.parametrize("loss", ["file", "record"])
@virtual
async def test_lost_gains_count_as_the_highest_and_keep_a_code_until_they_are_written(tmp_path, loss):
    usual, _ = await one_run(tmp_path)
    careful, lost = await one_run(tmp_path, (1.25, 1.25, 1.25))
    assert careful < usual and not lost
    if loss == "file":
        (tmp_path / FILE_NAME).write_bytes(b"damaged" * 500)
    else:
        with closing(Store(tmp_path)) as store:
            await store.put("calibration", {"gains": [9]})
    assert [await one_run(tmp_path) for _ in range(2)] == [(careful, True)] * 2
    assert [await one_run(tmp_path, gains) for gains in ((1, 1, 1), None)] == [(usual, False)] * 2


@virtual
async def test_an_unusable_state_folder_counts_as_a_loss(tmp_path):
    (tmp_path / "file").touch()
    careful, _ = await one_run(tmp_path / "good", (1.25, 1.25, 1.25))
    assert await one_run(tmp_path / "file") == (careful, True)


@virtual
async def test_with_a_gain_under_1_the_watts_are_those_of_the_curves_as_the_manual_says():
    async with bench("dlpc431") as unit:
        await unit.do("calibrate", gains=(0.8, 0.8, 0.8))
        await asyncio.sleep(5)
        assert unit.hub.snapshot.requested_w == pytest.approx(12.1 / 0.8)
        assert unit.hub.snapshot.incident_w == pytest.approx(unit.plant.incident_w)  # these LEDs follow the curves
