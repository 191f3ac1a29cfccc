"""The DLP3944-Q1's supply rules (data sheet 5.1, 5.4 and 8), applied to a capture."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from operator import sub
from statistics import fmean
from typing import Literal, NamedTuple

from ecu.model.errors import InputError
from ecu.tools.bringup.capture import INPUT, Capture
from ecu.tools.bringup.crossings import Span, Trace, noise_of, overlaps
from ecu.tools.bringup.rail_levels import RAILS, likely_slips
from ecu.tools.bringup.waits import Edge, Waits

_DIFFERENCES = (
    ("vddi", "vdd", "operating", "5.1, 5.4", 0.3),
    ("vbias", "voffset", "operating", "5.4", 10.5),
    ("vbias", "voffset", "absolute", "5.1", 11.0),
    ("vbias", "vreset", "operating", "5.4", 33.0),
    ("vbias", "vreset", "absolute", "5.1", 34.0),
)
_MIRROR_RAILS = ("voffset", "vbias", "vreset")
_PARTNERS = {"vbias": "vreset", "vreset": "vbias"}  # no other rule notices if one of these is missing
_DELAY_S = 2e-3  # tDELAY1
_HOLD_S = 50e-6  # tDELAY3
_VBIAS_AT_END_OF_DELAY_V = 6.0
_INPUT_LOW_V = 0.3 * RAILS["vdd"].typical_v  # VIL
_GROUPS = {
    "power-up": ("*_absolute", "*_operating", "*_first", "*_delay"),
    "power-down": ("*_absolute", "*_operating", "*_last"),
}
_NOISE = ", past the limit by no more than the noise"


class Violation(NamedTuple):
    time_s: float
    end_s: float
    message: str


@dataclass(frozen=True, slots=True)
class Finding:
    rule: str
    section: str
    requirement: str
    rails: tuple[str, ...]
    result: Literal["pass", "fail", "not shown"]
    detail: str
    violations: tuple[Violation, ...]


class Unshown(str):
    """Why the capture cannot show a rule."""


Evidence = Iterator[Violation | str]  # plain text is what was seen to hold


class RailCheck:
    """A mirror rail within `off_v` of ground counts as off; the data sheet's text gives no such level."""

    def __init__(self, capture: Capture, off_v: float) -> None:
        self._times_s, self._count, self._off_v = capture.times_s, len(capture.times_s), off_v
        # The cap keeps a wildly swinging rail from passing as noise.
        self.traces = {
            rail: Trace(volts, min(noise_of(volts), 0.03 * abs(RAILS.get(rail, RAILS["vdd"]).typical_v)))
            for rail, volts in capture.volts.items()
        }
        self.slips = list(likely_slips(self.traces))
        self._timer = Waits(capture)
        self._sizes = {rail: each.inverted() if rail == "vreset" else each for rail, each in self.traces.items()}
        self._gaps: dict[tuple[str, str], Trace] = {}

    def findings(self) -> list[Finding]:
        return [self._judge(*rule) for rule in self._rules()]

    def not_checked(self) -> Iterator[str]:
        """What section 8 asks beyond the rules."""
        if INPUT not in self.traces:
            yield "LVCMOS inputs stay low while VDD is not up (8.1, 8.2); capture one and give --map input=COLUMN"
        yield "VOFFSET at most 6 V as the 2 ms begin (table 8-1); the wait is counted from 9.5 V, which is later"

    def _rules(self) -> Iterator[tuple[str, str, str, tuple[str, ...], Callable[[], Evidence]]]:
        for rail, (absolute_v, operating_v, _) in RAILS.items():
            limits = rail.upper() + " {:g} to {:g} V"
            yield f"{rail}_absolute", "5.1", limits.format(*absolute_v), (rail,), partial(self._absolute, rail)
            text = limits.format(*operating_v) + " when up"
            yield f"{rail}_operating", "5.4", text, (rail,), partial(self._operating, rail)
        for one, other, kind, section, most_v in _DIFFERENCES:
            text = f"|{one.upper()} − {other.upper()}| at most {most_v:g} V"
            yield f"{one}_{other}_{kind}", section, text, (one, other), partial(self._difference, one, other, most_v)
        for rail in ("vdd", "vddi"):
            text = f"{rail.upper()} settles before the mirror rails"
            yield f"{rail}_first", "8.1", text, (rail,), partial(self._first, rail)
        for rail in ("vbias", "vreset"):
            text = f"{rail.upper()} waits 2 ms after VOFFSET settles"
            yield f"{rail}_delay", "8", text, (rail, "voffset"), partial(self._delay, rail)
        yield "vdd_last", "8", "VDD outlasts the mirror rails by 50 µs", ("vdd",), partial(self._last, "vdd", _HOLD_S)
        yield "vddi_last", "8.2", "VDDI outlasts the mirror rails", ("vddi",), partial(self._last, "vddi", 0.0)
        if INPUT in self.traces:
            pin = (INPUT,)
            yield (
                "input_first",
                "8.1",
                "VDD settles before the input rises",
                ("vdd", *pin),
                partial(self._first, "vdd", pin),
            )
            yield "input_last", "8.2", "VDD outlasts the input", ("vdd", *pin), partial(self._last, "vdd", 0.0, pin)

    def _judge(
        self, rule: str, section: str, text: str, rails: tuple[str, ...], run: Callable[[], Evidence]
    ) -> Finding:
        evidence = list(self._missing(rails)) or list(run())
        violations = tuple(sorted(each for each in evidence if isinstance(each, Violation)))
        if violations:
            return Finding(rule, section, text, rails, "fail", violations[0].message, violations)
        if reason := next((each for each in evidence if isinstance(each, Unshown)), None):
            return Finding(rule, section, text, rails, "not shown", str(reason), ())
        involved = {*rails, *_MIRROR_RAILS} if rule.endswith(("_first", "_last")) else set(rails)
        if doubted := [rail for slip in self.slips for rail in slip.rails if rail in involved]:
            return Finding(rule, section, text, rails, "not shown", f"{doubted[0].upper()}'s level is in doubt", ())
        return Finding(rule, section, text, rails, "pass", str(evidence[0]), ())

    def _missing(self, rails: tuple[str, ...]) -> Evidence:
        if absent := [rail.upper() for rail in rails if rail not in self.traces]:
            yield Unshown(f"no {' or '.join(absent)} in the capture")

    def _violation(self, span: Span, message: str) -> Violation:
        return Violation(self._times_s[span.start], self._times_s[max(span.start, span.stop - 1)], message)

    def _reaches(self, rail: str, span: Span, extreme: Callable[[list[float]], float], words: str) -> Violation:
        volts = extreme(list(self._sizes[rail].volts[span.start : span.stop]))
        return self._violation(span, f"{rail.upper()} {words} {-volts if rail == 'vreset' else volts:.3f} V")

    def _absolute(self, rail: str) -> Evidence:
        size, trace = self._sizes[rail], self.traces[rail]
        lowest_v, highest_v = sorted(math.copysign(1, RAILS[rail].typical_v) * v for v in RAILS[rail].absolute_v)
        yield from (self._reaches(rail, span, max, "reaches") for span in size.above(highest_v))
        yield from (self._reaches(rail, span, min, "reaches") for span in size.below(lowest_v))
        past = size.lowest_v < lowest_v or size.highest_v > highest_v
        yield f"{trace.lowest_v:.2f} to {trace.highest_v:.2f} V" + _NOISE * past

    def _up(self, rail: str) -> list[Span]:
        """Where a rail has reached its operating range, without the crests of ripple on its way there."""
        size = self._sizes[rail]
        spans = _between(size.below(min(map(abs, RAILS[rail].operating_v))), self._count)
        if len(spans) < 2:
            return spans
        start, stop = max(spans, key=lambda span: span.stop - span.start)
        settled_v, brief = fmean(size.volts[start:stop]) - 1e-6, (stop - start) / 10
        return [Span(a, b) for a, b in spans if b - a > brief or max(size.volts[a:b]) >= settled_v]

    def _low(self, rail: str) -> list[Span]:
        return _between(self._up(rail), self._count)

    def _operating(self, rail: str) -> Evidence:
        """Slew rates are free, so a low rail is wrong only where it is not on its way up or down."""
        size, typical_v, low = self._sizes[rail], abs(RAILS[rail].typical_v), self._low(rail)
        highest_v = max(map(abs, RAILS[rail].operating_v))
        yield from (self._reaches(rail, span, max, "reaches") for span in size.above(highest_v))
        reported = set()
        for common, whole, raised in overlaps(low, size.raised(typical_v / 3)):
            from_range, to_range = raised.start < whole.start, whole.stop < raised.stop
            cut_off = common.start == 0 or common.stop == self._count
            if from_range and to_range:
                yield self._reaches(rail, common, min, "dips to")
            elif not from_range and not to_range and (not cut_off or self._rests(rail, common)):
                yield self._reaches(rail, common, max, "gets only to")
            else:
                continue
            reported.add(whole)
        for common, whole, _ in overlaps(low, size.raised(0.75 * typical_v)):
            if whole not in reported and self._rests(rail, common):
                yield self._reaches(rail, common, lambda volts: volts[len(volts) // 2], "rests at")
        if (partner := _PARTNERS.get(rail)) in self.traces:
            for common, whole, up in overlaps(low, self._up(str(partner))):
                dropout = up.start < whole.start and whole.stop < up.stop
                if whole not in reported and (dropout or not size.raised(typical_v / 3)):
                    yield self._violation(common, f"{rail.upper()} is off while {str(partner).upper()} is up")
        if not (up_spans := self._up(rail)):
            yield Unshown("it does not come up in the capture")
        else:
            start, stop = max(up_spans, key=lambda span: span.stop - span.start)
            yield f"mean {fmean(self.traces[rail].volts[start:stop]):.2f} V"

    def _rests(self, rail: str, span: Span) -> bool:
        size = self._sizes[rail]
        volts = size.volts[span.start : span.stop]
        if len(volts) < (16 if size.noise_v > 1e-6 else 2):
            return False
        quarter, half = len(volts) // 4, len(volts) // 2
        drift_v = fmean(volts[quarter:half]) - fmean(volts[half : len(volts) - quarter])
        return abs(drift_v) < 0.005 * abs(RAILS[rail].typical_v)

    def _difference(self, one: str, other: str, most_v: float) -> Evidence:
        if (one, other) not in self._gaps:
            a, b = self.traces[one], self.traces[other]
            volts = array("d", map(abs, map(sub, a.volts, b.volts)))
            self._gaps[one, other] = Trace(volts, math.hypot(a.noise_v, b.noise_v))
        gap = self._gaps[one, other]
        for span in gap.above(most_v):
            worst_v = max(gap.volts[span.start : span.stop])
            yield self._violation(span, f"{one.upper()} and {other.upper()} are {worst_v:.3f} V apart")
        yield f"peak {gap.highest_v:.2f} V" + _NOISE * (gap.highest_v > most_v + 1e-6)

    def _on(self, rails: tuple[str, ...]) -> Iterator[tuple[str, Span]]:
        for rail in rails:
            if rail in self._sizes:
                level_v = _INPUT_LOW_V if rail == INPUT else self._off_v
                yield from ((rail, span) for span in self._sizes[rail].raised(level_v))

    def _first(self, logic: str, later: tuple[str, ...] = _MIRROR_RAILS) -> Evidence:
        low = self._low(logic)
        waits = [
            (Edge(logic, before.stop, "settles"), Edge(rail, on.start, "rises"))
            for rail, on in self._on(later)
            if (before := _latest(low, on.start))
        ]
        yield from self._missing(later)
        yield from self._waits(waits, 0.0, "power-up")

    def _delay(self, rail: str) -> Evidence:
        low, waits = self._low("voffset"), []
        for on in self._sizes[rail].raised(_VBIAS_AT_END_OF_DELAY_V if rail == "vbias" else self._off_v):
            before = _latest(low, on.start)
            if on.start > 0 or (before and before.stop < self._count):
                waits.append((Edge("voffset", before.stop if before else 0, "settles"), Edge(rail, on.start, "rises")))
        yield from self._waits(waits, _DELAY_S, "power-up")

    def _last(self, logic: str, hold_s: float, earlier: tuple[str, ...] = _MIRROR_RAILS) -> Evidence:
        low, waits = self._low(logic), []
        for rail, on in self._on(earlier):
            if (after := bisect_right(low, on.start, key=lambda span: span.start)) < len(low):
                waits.append((Edge(rail, on.stop, "is discharged"), Edge(logic, low[after].start, "falls")))
        yield from self._missing(earlier)
        yield from self._waits(waits, hold_s, "power-down")

    def _waits(self, waits: list[tuple[Edge, Edge]], least_s: float, phase: str) -> Evidence:
        held = []
        for cause, effect in waits:
            long_enough, wait_s, seen = self._timer.judge(cause, effect, least_s)
            if long_enough:
                held.append((wait_s, seen))
            elif long_enough is None:
                yield Unshown(seen)
            else:
                yield self._violation(Span(effect.sample, cause.sample), seen)
        yield min(held)[1] if held else Unshown(f"no {phase} in the capture")


def asked_for(findings: list[Finding], wanted: list[str] | None) -> set[str]:
    """Each of `wanted` is a list, with commas, of groups, rules and patterns. None asks for every rule."""
    rules, asked = [finding.rule for finding in findings], set[str]()
    for name in ",".join(wanted or ["*"]).lower().replace(" ", "").split(","):
        if not (found := {rule for rule in rules for each in _GROUPS.get(name, (name,)) if fnmatchcase(rule, each)}):
            raise InputError(f'--rules: "{name}" is none of {", ".join([*_GROUPS, *rules])}')
        asked |= found
    return asked


def _latest(spans: list[Span], index: int) -> Span | None:
    """The last span to start at or before a sample."""
    count = bisect_right(spans, index, key=lambda span: span.start)
    return spans[count - 1] if count else None


def _between(spans: list[Span], count: int) -> list[Span]:
    edges = [0, *(edge for span in spans for edge in span), count]
    return [Span(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]
