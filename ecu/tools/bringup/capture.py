"""Turns oscilloscope exports into the DMD's rails over time."""

import math
import re
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from ecu.model.errors import InputError
from ecu.tools.bringup.cells import SECONDS, VOLTS, stamp
from ecu.tools.bringup.console import Doubt
from ecu.tools.bringup.crossings import Span
from ecu.tools.bringup.preamble import Column
from ecu.tools.bringup.table import Table, column_list, no_such_column, unused_column
from ecu.tools.bringup.timebase import Hints, may_count, sample_times_s

INPUT = "input"  # one of the DMD's LVCMOS inputs, which is probed like a rail
MAX_BYTES = 256 << 20
_OVER_RANGE_V = 1e30  # SCPI instruments write 9.9E37
_LOGIC_HIGH_V = 1.8
_NAMES = {
    "vdd": "vdd",
    "vddi": "vddi",
    "voffset": "v?offset|vofs",
    "vbias": "v?bias",
    "vreset": "vreset|vrst|^reset$",
    INPUT: "arstz",
}
_LENGTH = re.compile(r"(?:analog:)?(\d+(?:\.\d*)?(?:e\+?\d+)?)", re.IGNORECASE)
_TIME = re.compile(r"(time|zeit|temps|tiempo|tempo|seconds?|x-axis|t|x)(?![a-z])|timestamp", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Capture:
    times_s: Sequence[float]
    volts: Mapping[str, Sequence[float]]  # by rail; a rail that was not probed is absent
    sources: Mapping[str, str]  # the column that each came from
    notes: Sequence[str] = ()
    blanks: Mapping[str, Sequence[Span]] = field(default_factory=dict)  # where a rail only holds its level


def read_capture(
    paths: Sequence[Path], mapping: Mapping[str, str], time_unit: str | None = None, interval_s: float | None = None
) -> Capture:
    """Several files are the channels of one acquisition. `mapping` gives the column of a rail, or of "time"."""
    if unknown := mapping.keys() - {"time", *_NAMES}:
        raise InputError(f"--map: {min(unknown)} is not one of time, {', '.join(_NAMES)}")
    tables = [Table(path, MAX_BYTES) for path in paths]
    clocks = {table: _time_column(table, mapping) for table in tables}
    channels = [
        (table, column)
        for table in tables
        for column in table.columns
        if column != clocks[table] and not _is_time(column)
    ]
    chosen = _choose(channels, mapping)
    times_s: Sequence[float] = ()
    volts, blanks, notes = {}, {}, list[str]()
    for table in tables:
        rails = {rail: column for rail, (owner, column) in chosen.items() if owner is table}
        if not rails:
            raise InputError(f"{table.path}: holds no rail that is named or mapped; {column_list(table.columns)}")
        own_times_s, own_volts = _read(table, clocks[table], rails, Hints(time_unit, interval_s), notes)
        if times_s and own_times_s != times_s:
            raise InputError(f"{table.path}: its times differ from those of {paths[0]}; check each acquisition alone")
        times_s = own_times_s
        for rail, values in own_volts.items():
            volts[rail], blanks[rail] = values, _fill_blanks(table, rails[rail], values, notes)
    for table, column in channels:
        if column.numeric and (table, column) not in chosen.values() and (column.index or not may_count(column)):
            notes.append(Doubt(unused_column(column, _NAMES.keys() - chosen.keys())[0]))
    _leave_out_logic_levels(volts, {rail: column for rail, (_, column) in chosen.items()}, paths[0], notes)
    sources = {rail: table.path.name if len(tables) > 1 else str(column) for rail, (table, column) in chosen.items()}
    return Capture(times_s, {rail: volts[rail] for rail in _NAMES if rail in volts}, sources, notes, blanks)


def _leave_out_logic_levels(
    volts: dict[str, "array[float]"], columns: Mapping[str, Column], path: Path, notes: list[str]
) -> None:
    """A logic analyser's 1 says only that its threshold was passed. That is enough for an input, but not for a rail."""
    logic = [rail for rail, values in volts.items() if all(map({0, 1}.__contains__, values))]
    if not any(1 in volts[rail] or columns[rail].unit == "logic" for rail in logic):
        return
    if INPUT in logic:
        volts[INPUT] = array("d", (level * _LOGIC_HIGH_V for level in volts[INPUT]))
        logic.remove(INPUT)
    if logic and volts.keys() <= {*logic, INPUT}:
        raise InputError(
            f"{path}: {', '.join(map(str.upper, logic))} hold only 0 and 1. These are logic levels, not volts, and no "
            "rule can be judged from them; export the analogue channels"
        )
    for rail in logic:
        if 1 in volts[rail] or columns[rail].unit == "logic":
            notes.append(Doubt(f"{rail.upper()}: left out, as 0 and 1 are logic levels, not volts"))
            del volts[rail]


def _is_time(column: Column) -> bool:
    return column.unit in SECONDS or bool(_TIME.match(column.name))


def _time_column(table: Table, mapping: Mapping[str, str]) -> Column | None:
    numeric = [column for column in table.columns if column.numeric]
    if wanted := mapping.get("time"):
        if not (found := table.find(wanted)):
            raise InputError(f"{table.path}: --map time: {no_such_column(wanted, numeric)}")
        return found[0]
    if timed := list(filter(_is_time, numeric)):
        return min(timed, key=lambda column: (column.unit not in SECONDS, bool(stamp(table.text(0, column)))))
    is_rail = any(numeric[0] in table.find(wanted) for wanted in mapping.values())
    return numeric[0] if may_count(numeric[0]) and not is_rail else None


def _choose(channels: list[tuple[Table, Column]], mapping: Mapping[str, str]) -> dict[str, tuple[Table, Column]]:
    def file_name(table: Table, column: Column) -> str:
        """A file with one channel may be named after it."""
        return table.path.stem if column.numeric and sum(t is table and c.numeric for t, c in channels) == 1 else ""

    def named(rail: str, table: Table, column: Column) -> bool:
        pattern = f"(?<![a-z])({_NAMES[rail]})(?![a-z])"
        names = (re.sub(r"(?<![a-z])v[ _-]", "v", name.lower()) for name in (column.name, column.label))
        in_volts = column.unit is None or column.unit.endswith(("V", "logic"))
        return in_volts and any(re.search(pattern, name) for name in (*names, file_name(table, column).lower()))

    chosen: dict[str, tuple[Table, Column]] = {}
    place = channels[0][0].path if channels else "the capture"
    columns = [column for _, column in channels if column.numeric]
    for rail in sorted(_NAMES, key=lambda rail: rail not in mapping):
        if wanted := mapping.get(rail):
            found = [(t, c) for t, c in channels if c in t.find(wanted) or (file_name(t, c) and wanted in t.path.name)]
            if not found:
                raise InputError(f"{place}: --map {rail}: {no_such_column(wanted, columns)}")
        else:
            found = [each for each in channels if named(rail, *each) and each not in chosen.values()]
        if len(found) > 1:
            places = " and ".join(f"{table.path.name} #{column.index + 1}" for table, column in found[:4])
            raise InputError(f"{place}: {rail} could be {places}; choose with --map {rail}=COLUMN")
        if found:
            chosen[rail] = found[0]
    if not chosen.keys() - {INPUT}:
        names = [str(column) for column in columns] or ["CH1"]
        example = f"#{columns[0].index + 1}" if names[0] in names[1:] else names[0]
        raise InputError(
            f"{place}: no column is named after a rail ({', '.join(list(_NAMES)[:-1])}); {column_list(columns)}. "
            f"Say which is which, as in --map 'vdd={example}'"
        )
    return chosen


def _read(
    table: Table, clock: Column | None, rails: dict[str, Column], hints: Hints, notes: list[str]
) -> tuple["array[float]", dict[str, "array[float]"]]:
    volt_scales = {None: VOLTS.get(table.preamble.common_unit(), 1.0), "logic": 1.0, **VOLTS}
    wanted = [(each, volt_scales) for each in rails.values()]
    if clock:
        own_s = SECONDS.get(table.unit(clock), 1.0)
        time_scales = {None: 1.0, **{unit: scale / own_s for unit, scale in SECONDS.items()}}
        wanted += [(each, time_scales) for each in (clock, *_later_clocks(table, clock, rails))]
    columns = table.numbers(wanted) + ([] if clock else [array("d", range(len(table)))])
    notes += map(Doubt, table.doubts.values())
    if any(math.isnan(values[-1]) for values in columns):  # an export that was cut off in its last row
        for values in columns:
            values.pop()
    for stated in table.preamble.settings("record length|points|samples|blocksize"):
        if (found := _LENGTH.match(stated)) and len(table) < 0.99 * float(found[1]):
            notes.append(
                Doubt(f"{table.path.name} holds only {len(table):,} of its {found[1]} samples; is it cut off?")
            )
    times, *others = columns[len(rails) :]
    times_s = sample_times_s(table, clock, times, hints, notes)
    if any(other != times for other in others):
        raise InputError(f"{table.path}: its channels have time columns that differ; check each acquisition alone")
    return times_s, dict(zip(rails, columns, strict=False))


def _later_clocks(table: Table, clock: Column, rails: dict[str, Column]) -> list[Column]:
    """Channels that stand side by side may each bring their own times."""
    indexes = [column.index for column in rails.values()]
    between = table.columns[min(indexes) : max(indexes)]
    return [column for column in between if column != clock and column.numeric and _is_time(column)]


def _fill_blanks(table: Table, column: Column, values: "array[float]", notes: list[str]) -> list[Span]:
    spans, start = [], 0
    if math.isnan(sum(values)):
        for blank, run in groupby(map(math.isnan, values)):
            stop = start + len(list(run))
            spans += [Span(start, stop)] * blank
            start = stop
    if spans == [Span(0, len(values))]:
        raise InputError(f"{table.path}: column {column} is empty")
    for start, stop in spans:
        values[start:stop] = array("d", [values[start - 1 if start else stop]]) * (stop - start)
    if spans:
        count, place = sum(stop - start for start, stop in spans), table.place(spans[0].start)
        notes.append(Doubt(f"{column} has {count} blank cells, from {place}; each holds the level before it"))
    if max(max(values), -min(values)) > _OVER_RANGE_V:
        row = next(row for row, value in enumerate(values) if abs(value) > _OVER_RANGE_V)
        raise InputError(f"{table.place(row)}: {column} is over the scope's range; capture again with more V/div")
    return spans
