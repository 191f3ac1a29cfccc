"""A thermal recording: from a running unit, from a simulated one, or from a file."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from ecu.config import Config
from ecu.config.base import Section
from ecu.config.load import problems
from ecu.config.text import read_text
from ecu.core.store import Store
from ecu.core.unit import Unit
from ecu.model.errors import InputError, Refused
from ecu.sim.scenario import Scenario
from ecu.sim.virtual_time import run_virtual
from ecu.sim.world import open_world

Json = dict[str, Any]
Perform = Callable[[str, Json], Awaitable[Json]]
Progress = Callable[[Json], None]  # is given the recording so far
Celsius = Annotated[float, Field(ge=-100, le=200)]
Row = tuple[
    float, Annotated[float, Field(ge=0, le=1000)], Annotated[float, Field(ge=0, le=100)], Celsius, Celsius | None
]


class Recording(Section):
    """A row is the time in seconds, incident watts, the fan in per cent, and the diode and the sensor chip in °C."""

    format: Literal[1] = 1
    simulated: bool = False
    absorption: float = Field(gt=0, le=10)
    electrical_w: float = Field(ge=0, le=100)
    die_k_per_w: float = Field(ge=0, le=100)
    sensor_period_s: float = Field(ge=0.01, le=2)
    rows: tuple[Row, ...] = Field(max_length=10_000)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(later[0] <= row[0] for row, later in pairwise(self.rows)):
            raise ValueError("the times of the rows must rise")
        return self


def load_recording(path: Path) -> Recording:
    try:
        return Recording.model_validate_json(read_text(path))
    except ValidationError as error:
        raise InputError(f"{path} is no recording of `dlp-ecu tune`: {problems(error, Recording)[0]}") from None


async def record(perform: Perform, minutes: float, progress: Progress, every_s: float = 1.0) -> None:
    """The unit restores its picture when this ends, however it does."""
    measuring = asyncio.ensure_future(perform("thermal_record", {"minutes": minutes}))
    rows: list[Json] = []
    try:
        while True:
            done, _ = await asyncio.wait([measuring], timeout=every_s)
            if done and not rows:
                measuring.result()  # a unit that refuses at once may still hold an earlier recording
            news = await perform("thermal_recording", {"row": len(rows)})
            rows += news["rows"]
            progress(news | {"rows": rows})
            if done:
                measuring.result()
                return
    finally:
        measuring.cancel()


def record_simulated(config: Config, scenario: Scenario, minutes: float, progress: Progress) -> None:
    """On the scenario's plant, without its events, through the same loop and drivers as on a real board."""

    def marked(so_far: Json) -> None:
        """The board is simulated even if the config is a real unit's."""
        progress(so_far | {"simulated": True})

    async def run() -> None:
        with open_world(config, scenario.model_copy(update={"event": ()})) as world, closing(Store(None)) as store:
            unit = Unit(world.config, world.board.board(), store)
            control = asyncio.create_task(unit.run())
            try:
                await record(unit.hub.perform, minutes, marked, every_s=20.0)
            finally:
                unit.loop.stop()
                await control
        if world.board.violations:
            raise Refused(f"the simulated board saw a rule broken: {'; '.join(world.board.violations)}")

    run_virtual(run())
