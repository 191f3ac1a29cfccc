"""Runs a scenario and gives one row per tick."""

import asyncio
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from ecu.config import Config
from ecu.core.store import Store
from ecu.core.unit import Unit
from ecu.model.values import TICK_S, Snapshot
from ecu.sim.scenario import Scenario
from ecu.sim.virtual_time import run_virtual
from ecu.sim.world import open_world

_BEFORE_THE_NEXT_TICK_S = 1e-7


class Row(NamedTuple):
    """The truth during one row, and what the daemon believed."""

    time_s: float  # the row's start
    incident_w: float  # mean
    powered: bool
    array_c: float  # at the row's end
    if_black_c: float  # the same, had the picture gone black on a die without mass
    ambient_c: float
    snapshot: Snapshot


def simulate(config: Config, scenario: Scenario, on_row: Callable[[Row], None]) -> dict[str, float]:
    """Returns each hardware rule that was broken, with the time when it first was."""
    return run_virtual(_simulate(config, scenario, on_row))


async def _simulate(config: Config, scenario: Scenario, on_row: Callable[[Row], None]) -> dict[str, float]:
    loop = asyncio.get_running_loop()
    with open_world(config, scenario) as world, closing(Store(None)) as store:
        board, plant = world.board, world.board.plant
        unit = Unit(world.config, board.board(), store)
        world.attach(unit.hub)
        control = asyncio.create_task(unit.run())
        rows, light_j = round(scenario.duration_s / TICK_S), 0.0
        done: asyncio.Future[None] = loop.create_future()

        def end_row(row: int) -> None:
            """A timer, since a sleeping task would cost the loop another turn on every row."""
            nonlocal light_j
            try:
                board.advance()
                incident_w, light_j = (plant.light_j - light_j) / TICK_S, plant.light_j
                truth = plant.powered, plant.array_c, plant.if_black_c, plant.ambient_c
                on_row(Row(row * TICK_S, incident_w, *truth, unit.hub.snapshot))
            except Exception as error:
                done.set_exception(error)
                return
            if row + 1 < rows and not control.done():
                loop.call_at((row + 2) * TICK_S - _BEFORE_THE_NEXT_TICK_S, end_row, row + 1)
            else:
                done.set_result(None)

        loop.call_at(TICK_S - _BEFORE_THE_NEXT_TICK_S, end_row, 0)
        await done
        unit.loop.stop()
        await control
    return board.violations
