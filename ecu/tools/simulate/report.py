"""The trace and the summary of a simulation."""

import math
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ecu.config import Config
from ecu.model.faults import Fault, codes
from ecu.model.values import TICK_S, State
from ecu.tools.simulate.expect import CALM_S, STEADY_S, CheckedScenario
from ecu.tools.simulate.ideal import ideal_light_j
from ecu.tools.simulate.run import Row

TRACE_HEADER = (
    "time_s,incident_w,powered,array_c,state,dtcs,measured_array_c,requested_w,limit_w,limited_by,ambient_c\n"
)


def trace_line(row: Row) -> str:
    seen = row.snapshot
    measured = "" if seen.array_temp_c is None else f"{seen.array_temp_c:.2f}"
    return (
        f"{row.time_s:.1f},{row.incident_w:.4f},{row.powered:d},{row.array_c:.3f},{seen.state.label},"
        f"{' '.join(codes(seen.faults))},{measured},{seen.requested_w:.3f},{seen.limit_w:.3f},"
        f"{seen.limited_by.label},{row.ambient_c:.2f}\n"
    )


@dataclass(frozen=True, slots=True)
class Figures:
    """A run in figures. Temperatures and light are the simulated truth, and a share is 1 for the whole."""

    duration_s: float
    rated_c: float
    peak_lit_c: float | None
    if_black_c: float | None  # had the picture gone black at the worst moment, on a die without mass
    light: float | None  # of an ideal controller's
    light_of_request: float | None  # as the daemon believed
    change_in_1s: float | None  # of the light itself, from expect.calm_from_s
    change_in_10s: float | None
    ripple: float | None  # of full light, from expect.steady_from_s
    lit_at_end: bool
    state_at_end: str
    time_in_state_s: dict[str, float]
    dtcs: list[str]
    first_failed_s: dict[str, float]
    broken_rules: dict[str, float]  # and when each first was

    def lines(self) -> list[tuple[str, str]]:
        meanings = {fault.code: fault.meaning for fault in Fault}
        faults = [f"{code} {meanings[code]}, first at {at_s:.1f} s" for code, at_s in self.first_failed_s.items()]
        broken = [f"{rule}, first at {at_s:.1f} s" for rule, at_s in self.broken_rules.items()]
        hottest = "never lit" if self.peak_lit_c is None else f"{self.peak_lit_c:.2f} °C (rated {self.rated_c:g} °C)"
        given = "none asked" if self.light_of_request is None else f"{self.light_of_request:.1%} of that asked for"
        return [
            ("Hottest while lit", hottest),
            ("After a cut to black", "never lit" if self.if_black_c is None else f"at most {self.if_black_c:.2f} °C"),
            ("Light given", given + ("" if self.light is None else f", {self.light:.1%} of an ideal controller's")),
            ("Time in state", ", ".join(f"{state} {time_s:.1f} s" for state, time_s in self.time_in_state_s.items())),
            ("Trouble codes", "\n".join(faults) or "none"),
            ("Broken rules", "\n".join(broken) or "none"),
        ]


class Summary:
    def __init__(self, config: Config, scenario: CheckedScenario) -> None:
        self._config, self._scenario = config, scenario
        self._peak_lit_c = self._if_black_c = -math.inf
        self._state = State.OFF
        self._rows_by_state: Counter[State] = Counter()
        self._first_failed_s: dict[Fault, float] = {}
        self._light_w = array("d")
        self._given_j = self._asked_j = 0.0

    def add(self, row: Row) -> None:
        seen = row.snapshot
        self._state = seen.state
        self._rows_by_state[seen.state] += 1
        self._given_j += seen.incident_w * TICK_S
        self._asked_j += seen.requested_w * TICK_S
        self._light_w.append(row.incident_w)
        if row.incident_w:
            self._peak_lit_c = max(self._peak_lit_c, row.array_c)
            self._if_black_c = max(self._if_black_c, row.if_black_c)
        for fault in seen.faults:
            self._first_failed_s.setdefault(fault, row.time_s)

    def figures(self, broken_rules: dict[str, float], *, against_the_ideal: bool) -> Figures:
        """The ideal controller needs a run of its own."""
        ideal_j = ideal_light_j(self._config, self._scenario) if against_the_ideal else 0.0
        failed = sorted((round(at_s, 1), fault.code) for fault, at_s in self._first_failed_s.items())
        expect = self._scenario.expect
        changes = [
            max((1 - low_w / high_w for low_w, high_w in self._swings(expect.calm_from_s, span_s)), default=None)
            for span_s in CALM_S
        ]
        swings = self._swings(expect.steady_from_s, STEADY_S)
        return Figures(
            duration_s=self._scenario.duration_s,
            rated_c=self._config.dmd.max_array_c,
            peak_lit_c=None if self._peak_lit_c == -math.inf else self._peak_lit_c,
            if_black_c=None if self._if_black_c == -math.inf else self._if_black_c,
            light=sum(self._light_w) * TICK_S / ideal_j if ideal_j else None,
            light_of_request=self._given_j / self._asked_j if self._asked_j else None,
            change_in_1s=changes[0],
            change_in_10s=changes[1],
            ripple=max(((high_w - low_w) / self._config.leds.full_w for low_w, high_w in swings), default=None),
            lit_at_end=self._light_w[-1] > 0,
            state_at_end=self._state.label,
            time_in_state_s={state.label: round(rows * TICK_S, 1) for state, rows in self._rows_by_state.most_common()},
            dtcs=sorted(code for _, code in failed),
            first_failed_s={code: at_s for at_s, code in failed},
            broken_rules={rule: round(at_s, 1) for rule, at_s in broken_rules.items()},
        )

    def _swings(self, from_s: float | None, span_s: float) -> Iterator[tuple[float, float]]:
        """The least and most light of each span that has any."""
        if from_s is not None:
            rows = round(span_s / TICK_S)
            for first in self._scenario.rows_within(from_s)[:-rows]:
                span = self._light_w[first : first + rows + 1]
                if high_w := max(span):
                    yield min(span), high_w
