"""A scenario: the simulated world and what happens in it."""

import json
import math
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from ecu.config.base import Section
from ecu.config.load import load_toml
from ecu.model.errors import InputError
from ecu.model.values import TICK_S
from ecu.sim.faults import SimFault
from ecu.sim.plant_spec import PlantSpec

_SHIPPED = Path(__file__).parent / "scenarios"
_LONGEST_S = 1_000_000


class Change(Section):
    """Something that happens to the world."""

    ambient_c: float | None = Field(None, ge=-60, le=150, description="New cabin temperature.")
    over_s: float | None = Field(None, ge=0, description="Length of the linear ramp to ambient_c.")
    sink_k_per_w: float | None = Field(None, ge=0.05, le=100, description="New resistance of the heat sink.")
    mirrors_on: float | None = Field(None, ge=0, le=1, description="Picture content: 0 black, 1 white.")
    fault: SimFault | None = Field(None, description="It replaces the one before; faults.md has what each does.")

    @model_validator(mode="after")
    def _ramp_has_a_goal(self) -> Self:
        if self.over_s is not None and self.ambient_c is None:
            raise ValueError("over_s needs ambient_c")
        return self


class Event(Change):
    at_s: float = Field(ge=0, description="When it happens.")
    power: bool | None = Field(None, description="Request to the daemon.")
    brightness_pct: float | None = Field(None, ge=0, le=100, description="Request to the daemon.")

    @property
    def row(self) -> int:
        return _first_row_from(self.at_s)

    @property
    def only_shows_or_heals(self) -> bool:
        return self.model_fields_set <= {"at_s", "mirrors_on", "fault"} and self.fault in (None, "none")


class Scenario(Section):
    description: str = Field("", description="One line for the list of scenarios.")
    duration_s: float = Field(ge=0.1, le=_LONGEST_S, description="How long `simulate` runs.")
    seed: int = Field(0, description="Seed of the sensor noise.")
    picture_from: str | None = Field(
        None, description='A shipped scenario, such as "film", whose `mirrors_on` events play here again and again.'
    )
    plant: PlantSpec = PlantSpec()
    event: tuple[Event, ...] = ()
    expect: dict[str, Any] = Field(default_factory=dict, description="What `simulate` checks.")

    @field_validator("picture_from")
    @classmethod
    def _shipped(cls, name: str | None) -> str | None:
        if name not in (None, *shipped_scenarios()):
            raise ValueError(f"must be one of the shipped scenarios: {', '.join(shipped_scenarios())}")
        return name

    def cuts(self) -> Iterator[Event]:
        """Those of `picture_from`, in order and without end."""
        if self.picture_from is not None:
            film = load_toml(_SHIPPED / f"{self.picture_from}.toml", Scenario)
            cuts = sorted((event.at_s, event.mirrors_on) for event in film.event if event.mirrors_on is not None)
            for start_s in count(0.0, film.duration_s) if cuts else ():
                yield from (Event(at_s=start_s + at_s, mirrors_on=mirrors_on) for at_s, mirrors_on in cuts)

    @property
    def rows(self) -> int:
        return round(self.duration_s / TICK_S)

    def rows_within(self, from_s: float, to_s: float | None = None) -> range:
        """The trace rows that start in this time."""
        return range(self.rows)[_first_row_from(from_s) : None if to_s is None else _first_row_from(to_s)]

    def late_events(self) -> Iterator[tuple[Event, str]]:
        """Each event that `simulate` does not reach, and a sentence about it."""
        for number, event in enumerate(self.event, 1):
            if event.row >= self.rows:
                given = event.model_dump(exclude_none=True, exclude={"at_s"})
                settings = "".join(f", {key} = {json.dumps(value)}" for key, value in given.items())
                yield (
                    event,
                    (
                        f"event {number} (at_s = {event.at_s:.10g}{settings}) never happens, "
                        f"because the run ends at duration_s = {self.duration_s:.10g}"
                    ),
                )


def _first_row_from(time_s: float) -> int:
    return math.ceil(min(time_s, 2 * _LONGEST_S) / TICK_S - 1e-5)


def shipped_scenarios() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_scenario(name_or_file: str | Path) -> Scenario:
    return load_toml(find_scenario(name_or_file), Scenario)


def find_scenario(name_or_file: str | Path) -> Path:
    path = Path(name_or_file)
    if not path.is_file() and str(name_or_file) in shipped_scenarios():
        path = _SHIPPED / f"{name_or_file}.toml"
    elif not path.exists():
        raise InputError(f"{path}: no such file, nor one of the shipped scenarios: {', '.join(shipped_scenarios())}")
    return path
