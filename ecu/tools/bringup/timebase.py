"""When each sample of a capture was taken, and how surely that is known."""

import math
import re
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import islice
from operator import lt, sub
from typing import NamedTuple

from ecu.config.explain import shorten
from ecu.model.errors import InputError
from ecu.tools.bringup.cells import SECONDS, known_unit
from ecu.tools.bringup.console import Doubt
from ecu.tools.bringup.preamble import Column
from ecu.tools.bringup.table import Table, column_list

_COUNTER = re.compile(r"x|n|no\.?|nr\.?|#|index|sample|samples|sequence|points?|time .samples.", re.IGNORECASE)
_NUMBER = r"(?![1-9]\d{0,2},\d{3}\b)([-+]?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)"  # 48,000 could be either
_RATE = re.compile(_NUMBER + r"\s*([kmg]?)(hz|sa?/s|sps|samples/s)?", re.IGNORECASE)
_TIME = re.compile(_NUMBER + r"\s*(\S*)", re.IGNORECASE)
_LEAST_BARE_RATE_HZ = 1000  # a smaller figure with no unit may be in kHz or MHz
_SLOW_STEP_S = 0.999e-3


class Hints(NamedTuple):
    """What the user says of the times."""

    unit: str | None = None
    interval_s: float | None = None


class Clock:
    """Rounded times, as a spreadsheet saves them, show in steps that are not all alike."""

    def __init__(self, times: Sequence[float]) -> None:
        self._times = times
        steps = array("d", map(sub, islice(times, 1, None), times))
        self.shortest_step: float = min(steps)
        self.unevenness: float = max(steps) - self.shortest_step

    def resolution(self, index: int) -> float:
        """The width of the range of true times that would be written as this sample's."""
        times, time = self._times, self._times[index]
        start, stop = bisect_left(times, time), bisect_right(times, time)
        if stop - start > 2:  # two alike may be a vertical edge
            return max(times[min(stop, len(times) - 1)] - time, time - times[max(start - 1, 0)]) or _last_digit(time)
        # Zeros may have been left off, so look at the neighbours, on the side where no more digits can fit.
        near = times[index : index + 12] if time >= 0 else times[max(0, index - 11) : index + 1]
        return min(self.unevenness, *map(_last_digit, near))


def _last_digit(value: float) -> float:
    digits, exponent = f"{abs(value):.11e}".split("e")
    return 10.0 ** (int(exponent) + 2 - len(digits.rstrip("0"))) if value else math.inf


def duration(seconds: float, digits: int = 4) -> str:
    scale, unit = (1, "s") if abs(seconds) >= 1 else (1e3, "ms") if abs(seconds) >= 1e-3 else (1e6, "µs")
    return f"{round(seconds * scale, 6):.{digits}g} {unit}"


def rate_hz(text: str) -> float | None:
    """From "50 kHz", "2.5MSa/s" or "1e6"."""
    if not (found := _RATE.fullmatch(text.strip())):
        return None
    hertz: float = float(found[1].replace(",", ".")) * 1000 ** ["", "k", "m", "g"].index(found[2].lower())
    if not found[2] and re.fullmatch(r"\d{1,3}\.\d{3}", found[1]):  # 48.000 is 48 kHz in much of Europe
        return None
    return hertz if (1e-3 if found[3] else _LEAST_BARE_RATE_HZ) <= hertz <= 1e15 else None


def _stated_s(table: Table, key: str, most_bare_s: float = math.inf) -> float | None:
    """Instruments write seconds, mostly with an exponent. A plain figure above `most_bare_s` may be in any unit."""
    for found in filter(None, map(_TIME.fullmatch, table.preamble.settings(key))):
        number, scale = float(found[1].replace(",", ".")), SECONDS.get(known_unit(found[2] or "s"))
        if scale and abs(number) < 1e12 and (found[2] or "e-" in found[1].lower() or number <= most_bare_s):
            return number * scale
    return None


def _stated_interval_s(table: Table) -> float | None:
    key = r"increment|[tx] ?incr?|sampl(?:e|ing) ?(?:interval|period)|delta[ _]?[tx]|dt|hresolution"
    if (interval_s := _stated_s(table, key, _SLOW_STEP_S)) and interval_s > 1e-15:
        return interval_s
    rates_hz = filter(None, map(rate_hz, table.preamble.settings(r"sampl(?:e|ing)[ _]?(?:rate|frequency)")))
    return next((1 / hertz for hertz in rates_hz), None)


def may_count(column: Column) -> bool:
    return not column.name or bool(_COUNTER.fullmatch(column.name))


def sample_times_s(
    table: Table, column: Column | None, values: "array[float]", hints: Hints, notes: list[str]
) -> "array[float]":
    """`values` are those of the time column in its own unit, or the rows' numbers if there is none."""
    _check_order(table, values)
    times_s = _times_s(table, column, values, hints, notes)
    if (step_s := (times_s[-1] - times_s[0]) / (len(times_s) - 1)) >= _SLOW_STEP_S:
        slow = f"samples {duration(step_s)} apart are slow for these rules. Is the unit of time right?"
        notes.append(Doubt(f"{table.path.name}: {slow}"))
    return times_s


def _times_s(
    table: Table, column: Column | None, values: "array[float]", hints: Hints, notes: list[str]
) -> "array[float]":
    name, interval_s = table.path.name, hints.interval_s or _stated_interval_s(table)
    if column is None or _counts(table, column, values, interval_s):
        if not interval_s:
            raise InputError(_why_untimed(table))
        start_s = _stated_s(table, r"start|[tx]0|x ?origin|xorg|hoffset") or 0.0
        return array("d", (start_s + count * interval_s for count in values))

    clock = Clock(values)
    fitting = [str(unit) for unit, scale in SECONDS.items() if interval_s and _fits(values, clock, interval_s / scale)]
    unit = _unit(table, column, values, fitting, hints.unit, notes)
    scale = SECONDS[unit]
    step_s = (values[-1] - values[0]) * scale / (len(values) - 1)
    if interval_s and unit in fitting and _is_rounded(values, clock, interval_s / scale):
        notes.append(f"{name}: the times are rounded, so they are counted from the sample rate instead")
        return array("d", (values[0] * scale + count * interval_s for count in range(len(values))))
    if not step_s:
        raise InputError(f"{table.path}: a capture needs samples at two or more times; give --sample-rate")
    doubts = []
    if interval_s and unit not in fitting:
        conflict = f"the times are {duration(step_s)} apart, but the sample rate gives {duration(interval_s)}"
        if hints.interval_s:
            raise InputError(f"{table.path}: {conflict}; leave out --sample-rate, or correct the times")
        doubts.append(f"{conflict}. The times are used; if the export was thinned, a spike may be missing")
    if clock.shortest_step == 0:
        doubts.append(
            "several samples share one time, as after a save with too few digits, so a wait is known only roughly. "
            "Export it again, or give --sample-rate"
        )
    notes += (Doubt(f"{name}: {doubt}") for doubt in doubts)
    return values if scale == 1 else array("d", (value * scale for value in values))


def _why_untimed(table: Table) -> str:
    first = table.columns[0]
    if not first.numeric and ":" in (cell := table.text(0, first)):
        return (
            f'{table.place(0)}: {first}: "{shorten(cell)}" is neither a number nor an ISO 8601 time; '
            "export the times as seconds, or give --sample-rate"
        )
    return (
        f"{table.path}: no time column, and no sample rate that is beyond doubt; give --sample-rate, or "
        f"--map time=COLUMN ({column_list(table.columns)})"
    )


def _counts(table: Table, column: Column, values: Sequence[float], interval_s: float | None) -> bool:
    """Whether it numbers the samples. A column X may also hold times."""
    named = _COUNTER.fullmatch(column.name) and (interval_s or column.name.lower() != "x")
    return bool(named) and not table.unit(column) and all(map(float.is_integer, values))


def _unit(
    table: Table, column: Column, values: Sequence[float], fitting: list[str], asked: str | None, notes: list[str]
) -> str:
    """`fitting` are the units in which the times agree with the sample rate."""
    span = values[-1] - values[0]
    step = span / (len(values) - 1)
    if own := table.unit(column):
        # An export that keeps one sample in 1000 also fits a smaller unit, but its samples are still close together.
        if own in fitting or not fitting or step * SECONDS[own] < 1e-3:
            if asked not in (None, own):
                notes.append(Doubt(f"--time-unit is not used, because column {column} says that it is in {own}"))
            return own
        if not asked:
            raise InputError(
                f"{table.path}: column {column} says that it is in {own}, but by the sample rate it is in "
                f"{fitting[0]}; say which is right with --time-unit"
            )
    if asked:
        unit, reason = asked, "by --time-unit"
    elif len(fitting) == 1:
        unit, reason = fitting[0], "by the sample rate"
    elif table.preamble.is_from("lecroy"):
        unit, reason = "s", "as LeCroy writes them"
    elif not fitting and _only_seconds_fit(span, step) and not re.search(r"[(\[]", column.name):
        unit, reason = "s", "since in another unit they could not span a power cycle"
    else:
        raise InputError(
            f"{table.path}: column {column} runs from {values[0]:g} to {values[-1]:g} in no known unit, and the waits "
            "depend on it; give --time-unit s, ms, us or ns"
        )
    notes.append(f"{table.path.name}: the times are read as {unit}, {reason}")
    return unit


def _only_seconds_fit(span: float, step: float) -> bool:
    """As ms, it would be shorter than the 50 µs rule, or shorter than the 2 ms rule and sampled at 10 MHz or more."""
    return span == 0 or 50e-6 <= span <= 0.05 or (0.05 < span < 2 and step < 1.01e-4)


def _is_rounded(values: Sequence[float], clock: Clock, interval: float) -> bool:
    """Of times that fit the interval: whether it tells more than they do. It does not if rows are missing."""
    if clock.unevenness == 0:
        return not math.isclose(clock.shortest_step, interval, rel_tol=1e-3)
    return interval / 2 <= clock.unevenness <= 1.01 * max(clock.resolution(0), clock.resolution(len(values) - 1))


def _fits(values: Sequence[float], clock: Clock, interval: float) -> bool:
    """Whether the times are those of samples at this interval, but for rounding."""
    if clock.unevenness == 0 and clock.shortest_step == math.floor(interval) > 0:
        return True  # sigrok 0.5 rounds the interval down, and then adds it up
    last = len(values) - 1
    return all(
        abs(values[index] - values[0] - index * interval)
        <= 1e-3 * index * interval + max(clock.resolution(0), clock.resolution(index))
        for index in (*range(0, last, 1 + last // 50), last)
    )


def _check_order(table: Table, times: "array[float]") -> None:
    if not math.isfinite(sum(times)):
        row = next((row for row, time in enumerate(times) if not math.isfinite(time)), 0)
        raise InputError(f"{table.place(row)}: this row has no time")
    if (row := bytes(map(lt, islice(times, 1, None), times)).find(1)) >= 0:
        raise InputError(f"{table.place(row + 1)}: time runs backwards; export one acquisition, in order of time")
    if len(times) < 2:
        raise InputError(f"{table.path}: a capture needs samples at two or more times")
