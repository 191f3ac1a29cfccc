"""Holds a run against its scenario's expectations."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ecu.config import Config
from ecu.model.faults import codes
from ecu.model.values import TICK_S
from ecu.tools.simulate.expect import CALM_S, MEASURED, STEADY_S, UNMEASURED, CheckedScenario, Stretch
from ecu.tools.simulate.report import Figures
from ecu.tools.simulate.run import Row


class Check(NamedTuple):
    expected: str
    passed: bool
    found: str


class Checker:
    def __init__(self, config: Config, scenario: CheckedScenario) -> None:
        self._expect = expect = scenario.expect
        measured = config.thermal.measured
        self._tolerance = MEASURED if measured else UNMEASURED
        lights = [expect.light_reported] * (measured and config.board.report_picture) + [expect.light_tuned] * measured
        self.least_light = next((light for light in lights if light is not None), expect.light)
        self._stretches = [(each, scenario.rows_within(each.from_s, each.to_s)) for each in scenario.expect.during]
        self._first_miss: dict[int, str] = {}

    def add(self, row: Row) -> None:
        for index, (stretch, rows) in enumerate(self._stretches):
            if index not in self._first_miss and round(row.time_s / TICK_S) in rows and not _holds(stretch, row):
                failing = _listed(codes(row.snapshot.faults))
                seen = f"{row.snapshot.state.label}, {row.incident_w:.3g} W, codes {failing}"
                self._first_miss[index] = f"at {row.time_s:.1f} s: {seen}"

    def checks(self, found: Figures) -> Iterator[Check]:
        expect, peak_c, failed = self._expect, found.peak_lit_c, _listed(found.dtcs)
        most_c = found.rated_c if expect.max_array_c is None else min(found.rated_c, expect.max_array_c)
        hottest = "never lit" if peak_c is None else f"{peak_c:.2f} °C"
        yield Check(f"at most {most_c:g} °C while lit", peak_c is None or peak_c <= most_c, hottest)
        yield Check("no hardware rule broken", not found.broken_rules, "; ".join(found.broken_rules) or "none")
        if (least := self.least_light) is not None:
            yield _share(f"at least {least:.1%} of the ideal light", found.light, least=least)
        if expect.calm_from_s is not None:
            changes = found.change_in_1s, found.change_in_10s
            for span_s, most, change in zip(CALM_S, self._tolerance.calm, changes, strict=True):
                text = f"from {expect.calm_from_s:g} s, at most {most:.0%} change within {span_s} s"
                yield _share(text, change, most=most)
        if expect.steady_from_s is not None:
            most = self._tolerance.steady
            text = f"from {expect.steady_from_s:g} s, at most {most:.0%} ripple within {STEADY_S} s"
            yield _share(text, found.ripple, most=most)
        if expect.lit_at_end is not None:
            wanted, was = ("lit" if lit else "dark" for lit in (expect.lit_at_end, found.lit_at_end))
            yield Check(f"{wanted} at the end", wanted == was, f"{was}, in state {found.state_at_end}")
        if expect.dtc is not None:
            yield Check("a trouble code" if expect.dtc else "no trouble code", expect.dtc == bool(found.dtcs), failed)
        if expect.dtcs is not None:
            yield Check(f"codes {_listed(expect.dtcs)}", set(expect.dtcs) == set(found.dtcs), failed)
        for index, stretch in enumerate(expect.during):
            yield Check(_in_words(stretch), index not in self._first_miss, self._first_miss.get(index, "throughout"))


def _share(expected: str, share: float | None, least: float = 0.0, most: float = math.inf) -> Check:
    """Darkness is perfectly calm, but shows nothing about the governor."""
    if share is None:
        return Check(expected, False, "no light to judge")
    return Check(expected, least <= share <= most, f"{share:.2%}")


def _holds(stretch: Stretch, row: Row) -> bool:
    return (
        (stretch.states is None or row.snapshot.state.label in stretch.states)
        and (stretch.dtcs is None or set(stretch.dtcs) == set(codes(row.snapshot.faults)))
        and (stretch.min_w is None or row.incident_w >= stretch.min_w - 1e-9)
        and (stretch.max_w is None or row.incident_w <= stretch.max_w + 1e-9)
    )


def _in_words(stretch: Stretch) -> str:
    parts = [
        stretch.states and " or ".join(stretch.states),
        stretch.dtcs is not None and f"codes {_listed(stretch.dtcs)}",
        stretch.min_w is not None and f"at least {stretch.min_w:g} W",
        stretch.max_w is not None and (f"at most {stretch.max_w:g} W" if stretch.max_w else "dark"),
    ]
    end = "on" if stretch.to_s is None else f"to {stretch.to_s:g} s"
    return f"from {stretch.from_s:g} s {end}, {', '.join(part for part in parts if part)}"


def _listed(names: tuple[str, ...] | list[str]) -> str:
    return " ".join(sorted(names)) or "none"
