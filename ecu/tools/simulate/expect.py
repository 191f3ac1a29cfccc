"""A scenario's [expect] table."""

from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from ecu.config.base import Section
from ecu.config.explain import nearest, shorten
from ecu.model.faults import Fault
from ecu.model.values import State
from ecu.sim.scenario import Scenario

CALM_S, STEADY_S = (1, 10), 10


class Tolerance(NamedTuple):
    calm: tuple[float, float]  # how much of itself the light may change within each of CALM_S
    steady: float  # and how much of full light within STEADY_S


MEASURED, UNMEASURED = Tolerance((0.03, 0.10), 0.02), Tolerance((0.03, 0.22), 0.04)


def _known_code(code: str) -> str:
    if code.strip().upper() not in {fault.code for fault in Fault}:
        raise ValueError(f'"{shorten(code)}" is no trouble code of this unit; `dlp-ecu diag list` shows them')
    return code.strip().upper()


def _known_state(state: str) -> str:
    if state not in (labels := [each.label for each in State]):
        guess = nearest(state, labels)
        raise ValueError(
            f'"{shorten(state)}" is no state; ' + (f'did you mean "{guess}"?' if guess else f"use {', '.join(labels)}")
        )
    return state


Codes = tuple[Annotated[str, AfterValidator(_known_code)], ...]


class Stretch(Section):
    """What must hold in every trace row that starts from `from_s` and before `to_s`."""

    from_s: float = Field(ge=0, description="The stretch's start.")
    to_s: float | None = Field(None, gt=0, description="Its end. Default: the end of the run.")
    states: tuple[Annotated[str, AfterValidator(_known_state)], ...] | None = Field(
        None, min_length=1, description="The unit is in one of these states."
    )
    dtcs: Codes | None = Field(None, description="These trouble codes are failing, and no other.")
    min_w: float | None = Field(None, ge=0, description="The true light is at least this.")
    max_w: float | None = Field(None, ge=0, description="The true light is at most this; 0 is dark.")

    @model_validator(mode="after")
    def _can_fail(self) -> Self:
        if (self.states, self.dtcs, self.min_w, self.max_w) == (None,) * 4:
            raise ValueError("expects nothing; give states, dtcs, min_w or max_w")
        return self


class Expect(Section):
    """`simulate` exits with 1 if the run misses one of these."""

    light: float | None = Field(None, ge=0, le=2, description="Least light, as a share of an ideal controller's.")
    light_tuned: float | None = Field(None, ge=0, le=2, description="The same with a measured model. Default: light.")
    light_reported: float | None = Field(
        None, ge=0, le=2, description="The same when the picture's level is reported too. Default: light_tuned."
    )
    calm_from_s: float | None = Field(
        None,
        ge=0,
        description=f"From then on, the light changes by at most {MEASURED.calm[0]:.0%} of itself within 1 s, and "
        f"{MEASURED.calm[1]:.0%} within 10 s ({UNMEASURED.calm[1]:.0%} without a measured model).",
    )
    steady_from_s: float | None = Field(
        None,
        ge=0,
        description=f"From then on, it swings by at most {MEASURED.steady:.0%} of full light within {STEADY_S} s "
        f"({UNMEASURED.steady:.0%} without a measured model).",
    )
    max_array_c: float | None = Field(
        None, description="Highest true array temperature while lit, if under the rating."
    )
    lit_at_end: bool | None = Field(None, description="Whether there is light in the last row.")
    dtc: bool | None = Field(None, description="Whether any trouble code fails during the run.")
    dtcs: Codes | None = Field(None, description="The trouble codes that fail during the run: all of them.")
    tuned_only: bool = Field(False, description="Refuse to check a board whose thermal model has not been measured.")
    during: tuple[Stretch, ...] = Field((), max_length=100)


class CheckedScenario(Scenario):
    expect: Expect = Expect()  # type: ignore[assignment]

    @model_validator(mode="after")
    def _within_the_run(self) -> Self:
        """An expectation about a time that never comes would pass."""
        for key in ("calm_from_s", "steady_from_s"):
            if (from_s := getattr(self.expect, key)) is not None and not self.rows_within(from_s + STEADY_S):
                raise ValueError(f"expect.{key} must be more than {STEADY_S} s before duration_s")
        for number, stretch in enumerate(self.expect.during, 1):
            if not self.rows_within(stretch.from_s, stretch.to_s) or (stretch.to_s or 0) > self.duration_s:
                raise ValueError(f"expect.during[{number}] must cover a row of the run, and end by duration_s")
        return self
