import asyncio

import pytest

from ecu.core.store import Store
from ecu.model.values import State
from tests.simulated import bench
from tests.support import virtual


class CountingStore(Store):
    writes = 0

    async def put(self, key, value):
        self.writes += 1
        await super().put(key, value)


@virtual
async def test_time_is_counted_by_band_and_state():
    async with bench("dlpc431") as unit:
        unit.world(ambient_c=90, over_s=60)
        seen = []
        with unit.hub.watching(seen.append):
            await asyncio.sleep(400)
        unit.ask(power=False)
        await asyncio.sleep(100)
        wear = unit.hub.wear
    assert wear.lit_s == pytest.approx(401, abs=1)
    assert wear.derated_s == pytest.approx(sum(now.state is State.DERATED for now in seen) / 10, abs=1)
    assert wear.powered_s_by_band[95] == pytest.approx(sum(95 <= now.array_temp_c < 100 for now in seen) / 10, abs=2)
    assert sum(wear.powered_s_by_band.values()) == pytest.approx(wear.powered_s, abs=1)
    assert wear.max_array_c == max(now.array_temp_c for now in seen)
    assert wear.landed_on_pct == pytest.approx(30, abs=0.2)
    assert (round(wear.min_array_c), wear.normal_shutdowns, wear.unclean_shutdowns) == (25, 1, 0)


@virtual
async def test_a_run_that_never_parked_is_counted_at_the_next_start():
    async with bench("dlpc431") as unit:
        at_the_power_cut = unit.store.get("wear")
        await unit.stop()
        assert unit.store.get("wear")["normal_shutdowns"] == 1
        await unit.store.put("wear", at_the_power_cut)
        unit.new_daemon()
        assert (unit.hub.wear.normal_shutdowns, unit.hub.wear.unclean_shutdowns) == (0, 1)


@virtual
async def test_a_steady_picture_is_saved_every_ten_minutes():
    async with bench("dlpc431", store=CountingStore(None)) as unit:
        before = unit.store.writes
        await asyncio.sleep(1300)
        assert unit.store.writes - before == 2
        assert unit.store.get("wear")["lit_s"] == pytest.approx(1200, abs=5)


@virtual
async def test_an_unreadable_record_is_kept():
    store = Store(None)
    await store.put("wear", {"lit_s": "many"})
    async with bench("dlpc431", store=store):
        pass
    assert store.get("wear.unreadable") == {"lit_s": "many"}
    assert store.get("wear")["lit_s"] > 0
