"""A simulated board with its scenario playing, as the daemon and `simulate` use it."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ecu.config import Config
from ecu.core.hub import Hub, Json
from ecu.model.values import Source
from ecu.sim.board import SimBoard
from ecu.sim.faults import SimFault
from ecu.sim.plant_spec import PlantSpec
from ecu.sim.scenario import Change, Event, Scenario, load_scenario

_REPORT_EVERY_S = 1.0


class World:
    def __init__(self, config: Config, scenario: Scenario | None) -> None:
        self.config = config = config if scenario is None else _with_its_sensor(config, scenario.plant)
        self.board = SimBoard(config, scenario)
        self.film = asyncio.create_task(self._show(self.board.scenario.cuts()))
        self._hub: Hub | None = None
        self._power: bool | None = None
        self._brightness_pct: float | None = None

    def attach(self, hub: Hub) -> None:
        self._hub = hub
        hub.offer("world", Change, self._change)
        hub.requests.ask(Source.CONFIG, self._power, self._brightness_pct)

    def ask(self, event: Event) -> None:
        self._power = self._power if event.power is None else event.power
        self._brightness_pct = self._brightness_pct if event.brightness_pct is None else event.brightness_pct
        if self._hub is not None and (event.power, event.brightness_pct) != (None, None):
            self._hub.requests.ask(Source.CONFIG, event.power, event.brightness_pct)

    async def _show(self, cuts: Iterator[Event]) -> None:
        for cut in cuts:
            await asyncio.sleep(cut.at_s - self.board.advance())
            self.board.apply(cut)

    async def report_picture(self) -> None:
        """As a head unit does: at each cut, and often enough that the report does not lapse."""
        board = self.board
        while self.config.board.report_picture:
            board.changed.clear()
            if self._hub is not None:
                level = 0.0 if board.plant.fault == "level-wrong" else board.content
                await self._hub.perform("picture_level", {"level": level})
            with suppress(TimeoutError):
                async with asyncio.timeout(_REPORT_EVERY_S):
                    await board.changed.wait()

    async def _change(self, change: Change) -> Json:
        if change.mirrors_on is not None:
            self.film.cancel()  # or its next cut would undo this
        self.board.apply(change)
        plant = self.board.plant
        return {
            "ambient_c": plant.ambient_goal_c,
            "sink_k_per_w": plant.sink_k_per_w,
            "mirrors_on": plant.mirrors_on,
            "fault": plant.fault,
            "note": self._unnoticed(change.fault),
            "broken_rules": list(self.board.violations),
        }

    def _unnoticed(self, fault: SimFault | None) -> str | None:
        """Why the unit cannot notice this fault now."""
        if fault in (None, "none"):
            return None
        if fault == "fan-stall" and self.config.fan is None:
            return "This board has no fan; a [fan] table in the config gives it one."
        if fault == "level-wrong" and not self.config.board.report_picture:
            return "No head unit reports the picture's level; board.report_picture = true simulates one."
        if not self.board.plant.powered:
            return "The chipset has no power now, so the unit may notice nothing until it has."
        return None


def _with_its_sensor(config: Config, plant: PlantSpec) -> Config:
    """An integrator would configure the pace of the readings, and the step in which the controller counts."""
    scale = {} if config.sensor.c_per_count is None else {"c_per_count": plant.sensor_step_k}
    thermal = config.thermal.model_copy(update={"sensor_period_s": plant.sensor_period_s})
    return config.model_copy(update={"sensor": config.sensor.model_copy(update=scale), "thermal": thermal})


@contextmanager
def open_world(config: Config, scenario: Scenario | None = None) -> Iterator[World]:
    if scenario is None and config.board.scenario is not None:
        scenario = load_scenario(config.board.scenario)
    world = World(config, scenario)
    tasks = [world.film, *map(asyncio.create_task, (world.board.play(world.ask), world.report_picture()))]
    try:
        yield world
    finally:
        for task in tasks:
            task.cancel()
        world.board.remove_power()
