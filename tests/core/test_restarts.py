"""A reset, a crash or a restart is no fault, even behind a frozen reading."""

import asyncio
from contextlib import closing

import pytest

from ecu.config.reference import reference_config
from ecu.core.resume import ResumeRecord
from ecu.core.store import Store, StoreError
from ecu.model.values import Snapshot
from ecu.sim.plant_spec import PlantSpec
from ecu.sim.scenario import Event, Scenario
from tests.core.worlds import MODES, play, true_model
from tests.simulated import bench
from tests.support import virtual


def frozen(mode, plant, events, restarts):
    thermal = {} if mode == "untuned" else true_model(plant)
    config = reference_config(thermal=thermal, board={"report_picture": mode == "reported"})
    events = (Event(at_s=0, power=True, fault="diode-stuck"), *events)
    return play(config, Scenario(duration_s=max(400, restarts[-1][0] + 30), plant=plant, event=events), restarts)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("resets_s", [[60], [60, 120, 180], range(20, 400, 20)], ids=["one", "three", "many"])
def test_resets_in_a_hot_cabin(mode, resets_s):
    outcome = frozen(mode, PlantSpec(start_c=85, sensor_offset_k=-1), (), [(at_s, 0) for at_s in resets_s])
    assert 90 < outcome.if_black_c <= 105
    assert not outcome.broken_rules


@pytest.mark.parametrize("mode", MODES)
def test_a_restart_after_the_cabin_has_cooled_and_the_heat_sink_has_not(mode, monkeypatch):
    plant = PlantSpec(start_c=62, sink_k_per_w=6, sink_j_per_k=80, sensor_chip_k=0, sensor_offset_k=-1)
    events = Event(at_s=1, ambient_c=100, over_s=38), Event(at_s=600, ambient_c=30, over_s=70)
    resets = [(at_s, 0) for at_s in (*range(40, 660, 40), 672)]  # before the search for a frozen reading ends
    assert frozen(mode, plant, events, resets).if_black_c <= 105
    if mode == "tuned":
        monkeypatch.setattr(ResumeRecord, "on_tick", lambda *_: None)
        assert frozen(mode, plant, events, resets).if_black_c > 105  # so the stored bound is what protects


@virtual
async def test_the_record_is_on_disk_before_the_daemon_ends(tmp_path):
    with closing(Store(tmp_path)) as store:
        async with bench("dlpc431", store=store) as unit:
            unit.world(ambient_c=90, over_s=100)
            for _ in range(10):
                await asyncio.sleep(10)
                with closing(Store(tmp_path)) as after_a_crash:
                    assert 0 <= ResumeRecord(after_a_crash).stored_c - unit.hub.snapshot.resume_c <= 4


@virtual
async def test_a_failed_write_is_made_again(monkeypatch):
    async def refuse(*_):
        raise StoreError("full")

    store = Store(None)
    record = ResumeRecord(store)
    saving = asyncio.create_task(record.run())
    with monkeypatch.context() as full:
        full.setattr(store, "put", refuse)
        record.on_tick(Snapshot(resume_c=90.0))
        await asyncio.sleep(1)
    await asyncio.sleep(5)
    saving.cancel()
    assert ResumeRecord(store).stored_c == 91
