"""What keeps the DMD unpowered outlasts everything but an authorised clear."""

import asyncio
import json
import time

import pytest

from ecu.core.store import Store, StoreError
from ecu.model.faults import Fault
from ecu.model.values import State
from ecu.sim.scenario import Change
from tests.links.uds.car import Car
from tests.links.uds.live import Daemon, diag
from tests.simulated import bench
from tests.support import eventually, virtual

RAIL = Fault.PMIC_DMD_RAIL


async def powered_s(board, duration_s):
    count = 0
    for _ in range(round(duration_s * 20)):
        await asyncio.sleep(0.05)
        count += board.plant.powered
    return count / 20


@pytest.mark.parametrize("attempt", ["restart", "11 01", "14 FFFFFF", "14 9A431C"])
@virtual
async def test_only_an_unlocked_clear_releases_a_latch(tmp_path, attempt):
    async with Car(tmp_path) as car:
        car.fault("pmic-dmd-rail")
        await asyncio.sleep(3)
        car.fault("none")
        records = [await car.ask(f"19 {report} 9A431C FF") for report in ("04", "06")]
        for _ in range(2):
            if attempt == "restart":
                await car.stop()
                await car.start()
            else:
                assert await car.ask(attempt) in ("51 01", "54")
            assert await powered_s(car.board, 40) == 0
        assert await car.state() == "fault"
        assert [await car.ask(f"19 {report} 9A431C FF") for report in ("04", "06")] == records
        assert (await car.status(Fault.PMIC_SUPPLY) == "50") is (attempt == "14 FFFFFF")
        await car.unlock()
        assert await car.ask("14 FFFFFF") == "54"
        await car.stop()
        await car.start()
        await asyncio.sleep(5)
        assert (await car.state(), await car.status(RAIL)) == ("lit", "00")


@virtual
async def test_a_latch_that_the_disk_did_not_take_outlasts_a_reset_and_is_written_later(tmp_path, monkeypatch):
    async def refuse(*_):
        store.problem = "full"
        raise StoreError("full")

    store = Store(tmp_path)
    async with bench("dlpc431", store=store) as unit:
        with monkeypatch.context() as full:
            full.setattr(store, "put", refuse)
            unit.world(fault="pmic-dmd-rail")
            await unit.until(lambda now: now.state is State.FAULT)
            unit.world(fault="none")
            await unit.stop()
            unit.new_daemon()
            assert await powered_s(unit.board, 10) == 0
    store.close()
    store = Store(tmp_path)
    assert store.get("holdoff")["latched"] == [RAIL.code]
    store.close()


@pytest.mark.parametrize("every_s", [0.7, 1.5, 20])
@virtual
async def test_resets_do_not_power_a_hot_dmd_more_often(tmp_path, every_s):
    async with Car(tmp_path) as car:
        car.board.apply(Change(ambient_c=120, sink_k_per_w=0.2))
        await asyncio.sleep(100)
        total_s = 0
        for _ in range(round(600 / every_s)):
            assert await car.ask("11 01") == "51 01"
            total_s += await powered_s(car.board, every_s)
        assert 0 < total_s <= 2  # a look of less than a second in every five minutes
        car.board.apply(Change(ambient_c=25))
        await asyncio.sleep(320)
        assert await car.state() == "lit"


@virtual
async def test_the_wait_for_a_hot_dmd_passes_while_the_host_is_off(monkeypatch):
    async with bench("dlpc431") as unit:
        unit.world(ambient_c=120, sink_k_per_w=0.2)
        await unit.until(lambda now: now.holdoff.look_s > 100 and not now.powered, 600)
        await unit.stop()
        unit.world(ambient_c=25)
        await asyncio.sleep(60)
        monkeypatch.setattr(time, "time", lambda now=time.time(): now + 3600)  # noqa: B008
        unit.new_daemon()
        await unit.until(lambda now: now.state is State.LIT, 3)


def test_diag_clear_says_when_a_latch_stayed_and_unlatch_needs_no_bus(tmp_path, secret_file, run):
    def latch():
        eventually(lambda: unit.json("read", "state") == {"state": "lit"})
        run("inject", "pmic-dmd-rail", "--state-dir", unit.state_dir)
        eventually(lambda: unit.json("read", "state") == {"state": "fault"})
        run("inject", "none", "--state-dir", unit.state_dir)

    with Daemon(tmp_path, secret_file, can={"required": []}) as unit:
        latch()
        locked = diag("clear", "--port", unit.port, "--timeout", 10)
        assert locked.returncode == 1 and "B1A43-1C stayed" in locked.stderr and "--secret-file" in locked.stderr
        assert unit.json("clear") == {"cleared": "all"}
        latch()
        assert json.loads(run("unlatch", "--state-dir", unit.state_dir).out) == {"released": [RAIL.code]}
        eventually(lambda: unit.json("read", "state") == {"state": "lit"})
