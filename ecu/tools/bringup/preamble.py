"""What a table says of itself: the names and units of its columns, and the instrument's settings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from unicodedata import normalize

from ecu.config.explain import shorten
from ecu.tools.bringup import tagged
from ecu.tools.bringup.cells import is_blank, known_unit, stamp, unit_in
from ecu.tools.bringup.separators import at, split

_UNIT_WORDS = ("sequence", "samples", "value", "logic", "ampere", "a", "ma")  # besides those that we convert


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    name: str
    unit: str | None
    label: str  # what the user called the channel on the scope, if the preamble says
    numeric: bool

    def __str__(self) -> str:
        return shorten(self.name) or f"#{self.index + 1}"


class Preamble:
    def __init__(self, lines: Sequence[str], separator: str, first_rows: list[list[str]]) -> None:
        """`lines` are those above the data. Some scopes write their settings beside its first rows."""
        self._lines, self._separator, self._first_rows = lines, separator, first_rows
        self._rows = [split(line.lstrip("#%"), separator) for line in lines]
        self._text = normalize("NFKC", "\n".join(lines))

    def settings(self, key: str) -> Iterator[str]:
        """What may be a setting's value, with its unit: after the key, in the next cell, or (Rigol) in that below."""
        rows = [[" ".join(cells)] for cells in self._rows] if self._separator == " " else self._rows
        pattern = re.compile(rf"[;!\s]*(?:{key})\s*(?:[(\[](.*)[)\]])?\s*(?:[=:\s]\s*(.*))?", re.IGNORECASE)
        for cells, below in pairwise([*rows, *self._first_rows, []]):
            for index, cell in enumerate(cells):
                if not (found := pattern.fullmatch(cell)):
                    continue
                unit, own = found[1] or "", [found[2]] if found[2] else []
                value, following = [*own, *cells[index + 1 :], "", ""][:2]
                if not re.match(r"\d{3}\b", following):  # or else a thousands separator has cut the number
                    unit_beside = following if re.fullmatch(r"[a-zA-Zμ/]{1,7}", following) else ""
                    yield f"{value} {unit or unit_beside}".strip()
                if not own and not re.search(r"\d", value):
                    yield f"{at(below, index)} {unit}".strip()

    def common_unit(self) -> str | None:
        """From a line such as "Units: mW", if all such lines agree."""
        units = set(_stated_units(self._text))
        return units.pop() if len(units) == 1 else None

    def is_from(self, instrument: str) -> bool:
        return instrument in self._text.lower()

    def columns(self, numeric: list[int], width: int) -> tuple[list[Column], int]:
        """Also the number of headings. Raises ValueError if they cannot be matched to the columns."""
        names, units = tagged.headings(self._rows) or self._headings(numeric, width)
        headings = max(len(names), len(units)) if names else 0
        beside = self._sources_beside_the_data()
        names = [
            " ".join((beside.get(index) or at(names, index) or at(units, index)).split())
            for index in range(max(numeric[-1] + 1, len(names)))
        ]
        labels = self._per_channel("labels?", names) or self._per_channel("source", names)
        vertical_units = self._per_channel("vertical units?|y ?units?", names)
        columns = []
        for index, name in enumerate(names):
            stated = at(units, index).strip("()[]")
            stated = vertical_units.get(index, "") if stated.lower() in ("", "value") else stated
            unit = "logic" if stated == "logic" else unit_in(f"({stated})") or unit_in(name) or self._own_unit(name)
            if stamp(at(self._first_rows[0], index)):
                unit = "s"
            elif index == numeric[0] and not unit:
                unit = known_unit(next(self.settings("(?:horizontal|x|time) ?units?"), "").partition(" ")[0])
            columns.append(Column(index, name, unit, labels.get(index, ""), index in numeric))
        return columns, headings

    def _headings(self, numeric: list[int], width: int) -> tuple[list[str], list[str]]:
        """The row of names and the row of units. Either may be empty."""

        def heads_the_data(cells: list[str]) -> bool:
            filled = sum(bool(at(cells, index).strip("-=:")) for index in numeric)
            return filled >= max(2, len(numeric) / 2) or (filled > 0 and _is_unit_row(cells, numeric))

        listed = re.search(r"^\W*Channels \(\d+/\d+\): (.*)", self._text, re.MULTILINE)  # sigrok
        first = self._text.count("\n", 0, listed.end()) + 1 if listed else 0
        above = [number for number in range(first, len(self._rows)) if heads_the_data(self._rows[number])]
        units = self._fitted(above.pop(), width) if above and _is_unit_row(self._rows[above[-1]], numeric) else []
        if listed and not (above and ":" not in self._lines[above[-1]]):
            channels = re.findall(r'[^\s,;"][^,;"\t]*', listed[1])
            timed = not re.fullmatch("V.*|logic", units[0]) if units else len(numeric) == len(channels) + 1
            names = [at(units, 0) or "Time"] * timed + channels
            return names + units[len(names) :], units
        return self._fitted(above.pop(), width) if above else [], units

    def _fitted(self, number: int, width: int) -> list[str]:
        """A heading that holds the separator would move all later ones onto their neighbours' numbers."""
        line, cells = self._lines[number], self._rows[number]
        readings = [cells]
        if self._separator == " ":
            readings.insert(0, re.split(r"\s{2,}|\t", normalize("NFKC", line).lstrip("#%").strip()))
        joined: list[str] = []
        for cell in cells:
            joined.append(f"{joined.pop()} ({cell})" if joined and known_unit(cell) else cell)
        for reading in (*readings, joined):
            if len(reading) == width:
                return reading
        if self._separator != " ":
            return cells
        if line.startswith(("#", "%")):
            return []
        raise ValueError(
            f'line {number + 1}, "{shorten(line.strip())}", has {len(cells)} words for {width} columns; '
            "part the headings with two spaces, or save the table with tabs or commas"
        )

    def _per_channel(self, key: str, names: list[str]) -> dict[int, str]:
        """A setting that has a value for each channel, by column."""
        rows = [cells for cells in self._rows if cells and re.fullmatch(f"(?:{key}):?", cells[0], re.IGNORECASE)]
        cells = next((cells for cells in rows if any(cells[1:])), [])
        by_name = dict(re.findall(r"(\w+): ?(\w+)", " ".join(cells[1:])))  # Siglent: CH1:V CH2:A
        channels = next((row for row in self._rows if row[:1] == ["Channel"] and row.count("Channel") > 1), [])
        if channels and any(names):  # Tektronix: blocks of key, value and blank, which are wider than the data
            by_name = {channels[index]: at(cells, index) for index in range(1, len(channels), 3)}
        if by_name:
            return {index: by_name[name] for index, name in enumerate(names) if by_name.get(name)}
        return {index: cell for index, cell in enumerate(cells) if cell and cell != cells[0]}

    def _own_unit(self, name: str) -> str | None:
        """Ophir's logs have a paragraph for each channel."""
        found = re.search(rf"^\W*{re.escape(name)}:Details.*(?:\n.*\w.*)*", self._text, re.MULTILINE) if name else None
        return next(_stated_units(found[0]), None) if found else None

    def _sources_beside_the_data(self) -> dict[int, str]:
        """Older Tektronix scopes write key, value, blank, time and volts for each channel, and no headings."""
        names = {}
        for cells in self._first_rows:
            for index, cell in enumerate(cells):
                if cell == "Record Length":
                    names[index + 3] = "Time (s)"
                elif cell == "Source":
                    names[index + 4] = at(cells, index + 1)
        return names


def _stated_units(text: str) -> Iterator[str]:
    words = re.findall(r'^[;#%!" ]*units? ?[:=,;\t]\W*?([^\W\d]+)\W*$', text, re.IGNORECASE | re.MULTILINE)
    return filter(None, (unit_in(f"({word})") for word in words))


def _is_unit_row(cells: list[str], numeric: list[int]) -> bool:
    stated = [cell for index in numeric if not is_blank(cell := at(cells, index).strip("()[]"))]
    return sum(bool(known_unit(cell)) or cell.lower() in _UNIT_WORDS for cell in stated) > len(stated) / 2
