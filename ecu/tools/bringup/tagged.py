"""The headers of LabVIEW's .lvm and Yokogawa's CSV: rows of a tag, and then a value above each channel's column.

Either may leave the first column of its data empty, so that the tag alone tells a header's row from a sample.
"""

import re
from collections.abc import Sequence

from ecu.tools.bringup.separators import at

_NAMES_TAG = re.compile(r'[\s"]*(X_Value|TraceName)[\s"]*(?:[,;\t]|$)')
_TAG = re.compile(r'[\s"]*[A-Za-z*]')
_TIMING_TAGS = ("X0", "Delta_X", "HOffset", "HResolution")
_MOST_LINES = 2000


def header_lines(lines: Sequence[str]) -> int:
    """How many lines such a header has, or 0 without one. Raises ValueError if a second follows."""
    names = next((number for number, line in enumerate(lines[:_MOST_LINES]) if _NAMES_TAG.match(line)), None)
    if names is None:
        return 0
    end = next((number for number in range(names, len(lines)) if not _is_header(lines[number])), len(lines))
    if again := next((number for number in range(end, len(lines)) if _NAMES_TAG.match(lines[number])), None):
        raise ValueError(f'line {again + 1} heads a second acquisition; save each alone, or with "one header only"')
    return end


def _is_header(line: str) -> bool:
    return bool(_TAG.match(line)) or not line.strip(' \t,;"')


def headings(rows: Sequence[list[str]]) -> tuple[list[str], list[str]] | None:
    """The columns' names and units, if the rows are such a header. Raises ValueError if the channels' times differ."""
    tags = {cells[0]: cells[1:] for cells in rows if cells}
    if "TraceName" in tags:
        names, units = ["Time", *tags["TraceName"]], [at(tags.get("HUnit", []), 0), *tags.get("VUnit", [])]
    elif "X_Value" in tags and "X_Dimension" in tags:
        names, units = ["X_Value", *tags["X_Value"]], ["", *tags.get("Y_Unit_Label", [])]
        seconds = "s" if at(tags["X_Dimension"], 0) == "Time" else ""
        units = [seconds if name == "X_Value" else at(units, index) for index, name in enumerate(names)]
    else:
        return None
    for tag in _TIMING_TAGS:
        if len(set(filter(None, tags.get(tag, [])))) > 1:
            raise ValueError(f"its channels differ in {tag}; capture them all with one clock")
    return names, units
