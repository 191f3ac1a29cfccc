"""Finds the table of numbers in a CSV file from a scope, a power meter or a spreadsheet."""

import csv
import math
import re
from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import filterfalse, repeat
from pathlib import Path
from unicodedata import normalize

from ecu.config.explain import nearest, shorten
from ecu.config.text import read_text
from ecu.model.errors import InputError
from ecu.tools.bringup.cells import Scales, decimal_marks, is_blank, is_value, quantity, stamp, to_number
from ecu.tools.bringup.preamble import Column, Preamble
from ecu.tools.bringup.separators import at, find_separator, split
from ecu.tools.bringup.tagged import header_lines

_MOST_PREAMBLE_LINES = 2000
_MOST_LINE_CHARS = 10_000
_CHUNK_ROWS = 5000
_FORMULA_ERROR = re.compile(r'[\s,;"]*#(N/A|NV|NAME\?|[A-Z/0]+!)"?(\s*[,;\t|]|$)')
_SIGROK_ECHO = re.compile(r"^[^\n,;\t]+: -?[\d.]+ \w?V DC$", re.MULTILINE)  # sigrok-cli 0.7 prints each sample twice


class Table:
    """Title rows and a preamble, then optional rows of names and units, then the data."""

    def __init__(self, path: Path, max_bytes: int) -> None:
        self.path = path
        self.doubts: dict[str, str] = {}  # one of each kind
        self._lines = _without_echo(read_text(path, max_bytes)).split("\n")
        if max(map(len, self._lines)) > _MOST_LINE_CHARS:
            raise InputError(f"{path}: a line has over {_MOST_LINE_CHARS} characters; put one reading on each line")
        try:
            start = header_lines(self._lines)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        # Without the empty rows and the comments.
        filled = [
            index
            for index, line in enumerate(self._lines)
            if index >= start and (line.lstrip(' \t,;"')[:1] not in "#%" or _FORMULA_ERROR.match(line))
        ]
        sample = [self._lines[index] for index in filled[:: 1 + len(filled) // 300]]
        self._delimiter = find_separator(sample)
        numeric = _numeric_columns([self._split(line) for line in sample])
        if not numeric:
            raise InputError(f"{path}: no table found; it needs rows with at least two numbers")
        self._rows = self._data_rows(filled, numeric)
        rows = [self.cells(row) for row in range(0, len(self), 1 + len(self) // 2000)]
        first_rows = [self.cells(row) for row in range(min(len(self), 20))]
        self._width = max(map(len, rows))
        try:
            self.preamble = Preamble(self._lines[: self._rows[0]], self._delimiter, first_rows)
            self.columns, self._headings = self.preamble.columns(numeric, self._width)
            self._marks = decimal_marks((cell for cells in rows for cell in cells), self._delimiter)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, row: int) -> str:
        return f"{self.path}:{self._rows[row] + 1}"

    def cells(self, row: int) -> list[str]:
        return self._split(self._lines[self._rows[row]])

    def text(self, row: int, column: Column) -> str:
        return at(self.cells(row), column.index)

    def unit(self, column: Column) -> str | None:
        """That of its heading or, failing that, of its first cell that is not blank."""
        cells = (self.text(row, column) for row in range(len(self)))
        return column.unit or (quantity(next(filterfalse(is_blank, cells), "")) or ("", None))[1]

    def find(self, wanted: str) -> list[Column]:
        """The columns that a user means by a heading, with or without its unit, a label, or #N."""
        key = normalize("NFKC", wanted).strip().casefold()
        return [
            column
            for column in self.columns
            if key in {name.casefold() for name in _aliases(column) if name} or key == f"#{column.index + 1}"
        ]

    def numbers(self, wanted: Sequence[tuple[Column, Scales]]) -> list["array[float]"]:
        """Each column times the scale of its unit. A blank is NaN."""
        for column, scales in wanted:
            if column.unit is not None and column.unit not in scales:
                known = ", ".join(filter(None, scales)) or "no unit"
                raise InputError(f"{self.path}: column {column} is in {shorten(column.unit)}; it needs {known}")
            if column.index >= self._width:
                raise InputError(
                    f"{self.path}: the rows have {self._width} cells, so none is under the heading {column}"
                )
        results = [array("d") for _ in wanted]
        needed = 1 + max(column.index for column in self.columns if column.numeric or column in dict(wanted))
        for start in range(0, len(self), _CHUNK_ROWS):
            rows = range(start, min(start + _CHUNK_ROWS, len(self)))
            try:
                chunk = self._plain_numbers(rows, wanted)
            except (ValueError, KeyError):
                cells = [self._checked_cells(row, needed) for row in rows]
                chunk = [[self._number(row, cells[row - start], *each) for row in rows] for each in wanted]
            for result, values in zip(results, chunk, strict=True):
                result.fromlist(values)
        return results

    def _plain_numbers(self, rows: range, wanted: Sequence[tuple[Column, Scales]]) -> list[list[float]]:
        """Many times quicker than cell by cell, for the regular rows that instruments write."""
        lines = [self._lines[index] for index in self._rows[rows.start : rows.stop]]
        if self._delimiter == " ":
            lines = [" ".join(line.split()) for line in lines]
        width = lines[0].count(self._delimiter) + 1
        text = self._delimiter.join(lines)
        regular = set(map(str.count, lines, repeat(self._delimiter))) == {width - 1} and "_" not in text
        regular &= self._delimiter != " " or width == self._width
        if not regular or width <= max(column.index for column, _ in wanted) or ("." in text and self._marks == ","):
            raise ValueError
        if '"' in text and self._delimiter == ",":  # a quoted comma does not part two cells
            cells = [cell for row in csv.reader(lines, skipinitialspace=True) for cell in row]
        else:
            text = text.replace(",", ".") if "," in self._marks and self._delimiter != "," else text
            cells = text.replace('"', "").split(self._delimiter)
        if len(cells) != width * len(lines) or any(
            any(cells[extra::width]) for extra in range(self._headings or width, width)
        ):
            raise ValueError
        chunk = []
        for column, scales in wanted:
            values, scale = map(float, cells[column.index :: width]), scales[column.unit]
            chunk.append(list(values) if scale == 1 else [value * scale for value in values])
        return chunk

    def _checked_cells(self, row: int, needed: int) -> list[str]:
        cells = self.cells(row)
        if self._headings and any(map(quantity, cells[self._headings :])):
            raise InputError(
                f"{self.place(row)}: more numbers than headings; with decimal commas, part the cells with semicolons"
            )
        if len(cells) < needed:
            short = f"{self.place(row)}: this row has {len(cells)} cells and others have {self._width}"
            if self._delimiter == " " and row < len(self) - 1:
                raise InputError(f"{short}; spaces do not show which is missing, so write - in its place")
            self.doubts.setdefault("short row", f"{short}; the missing ones are taken to be the last")
        return cells

    def _number(self, row: int, cells: list[str], column: Column, scales: Scales) -> float:
        cell = at(cells, column.index)
        if column.unit == "s" and (moment := stamp(cell)) and (first := stamp(self.text(0, column))):
            return moment[0] - first[0] + moment[1]
        try:
            value, unit = to_number(cell, self._marks)
        except ValueError:
            raise InputError(f'{self.place(row)}: {column}: "{shorten(cell)}" is not a number') from None
        if (scale := scales.get(unit or column.unit)) is None and not math.isnan(value):
            known = ", ".join(filter(None, scales)) or "no unit"
            advice = ", or give --unit" * ("W" in scales)
            cause = (
                f"is in {unit}; it needs {known}" if unit else f"has no unit; put one of {known} in its heading{advice}"
            )
            raise InputError(f"{self.place(row)}: column {column} {cause}")
        return value * (scale or 1)

    def _split(self, line: str) -> list[str]:
        return split(line, self._delimiter)

    def _data_rows(self, filled: list[int], numeric: list[int]) -> list[int]:
        lead = numeric[0]

        def is_data(index: int) -> bool:
            cells = self._split(self._lines[index])
            return is_value(at(cells, lead)) and sum(map(bool, cells)) > 1

        first = next(filter(is_data, filled[:_MOST_PREAMBLE_LINES]), None)
        if first is None:
            raise InputError(f"{self.path}: no row of numbers in the first {_MOST_PREAMBLE_LINES} lines")
        start = bisect_left(filled, first)
        while start > 1 and _is_spoilt_reading(self._split(self._lines[filled[start - 1]]), numeric):
            start -= 1
        # Exports that were joined together repeat their headings.
        repeated = {self._lines[index] for index in filled[:start]}
        rows = [index for index in filled[start:] if self._lines[index] not in repeated]
        while not is_data(rows[-1]):  # a footer, unless it looks like a mistyped reading
            cells = self._split(self._lines[rows[-1]])
            if re.search(r"\d", at(cells, lead)) and sum(map(bool, cells)) > 1:
                break
            if any(quantity(at(cells, index)) for index in numeric[1:]):
                self.doubts["footer"] = f"{self.path}:{rows[-1] + 1}: the rows from here on are skipped as a footer"
            rows.pop()
        return rows


def no_such_column(wanted: str, columns: Sequence[Column]) -> str:
    guess = nearest(wanted, (alias for column in columns for alias in _aliases(column) if alias))
    return f'no column "{shorten(wanted)}"; ' + (f"did you mean {guess}? " if guess else "") + column_list(columns)


def unused_column(column: Column, open_roles: Iterable[str]) -> tuple[str, str | None]:
    """A sentence that names it, and the role that its heading most likely misspells."""
    word = re.sub(r"[\s_-]", "", _aliases(column)[1])
    role = nearest(word, (role for role in sorted(open_roles) if abs(len(role) - len(word)) <= 2))
    advice = f"; if it is {role}, give --map '{role}={column}'" if role else ""
    return f"column {column} is not used{advice}", role


def column_list(columns: Sequence[Column]) -> str:
    return "the columns are " + ", ".join(str(column) for column in columns[:20] if column.numeric)


def _aliases(column: Column) -> tuple[str, ...]:
    without_unit = re.sub(r"\s*[(\[].*|(?<=\d)m?V$", "", column.name)
    return column.name, without_unit, column.label


def _without_echo(text: str) -> str:
    return _SIGROK_ECHO.sub("", text) if " V DC\n" in text[:100_000] else text


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """Those that hold numbers, and seldom words, in the later rows, where any preamble has ended."""
    rows = [cells for cells in rows if sum(map(is_value, cells)) > 1]
    cells = [(index, cell) for row in rows[len(rows) // 2 :] for index, cell in enumerate(row) if not is_blank(cell)]
    numbers = Counter(index for index, cell in cells if is_value(cell))
    return sorted(
        index for index, filled in Counter(index for index, _ in cells).items() if numbers[index] > filled / 2
    )


def _is_spoilt_reading(cells: list[str], numeric: list[int]) -> bool:
    """A row of numbers but for its first cell, which would otherwise pass for the headings."""
    lead, *others = (at(cells, index) for index in numeric)
    spoilt = is_blank(lead) or re.search(r"(?i)\d|^#|^[-+]?(inf(inity)?|∞)$", lead)
    return bool(spoilt and others and all(map(quantity, others)))
