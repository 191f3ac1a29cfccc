"""Reads a power meter's log or a spreadsheet of LED codes, colours, temperatures and powers."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ecu.config.explain import shorten
from ecu.model.errors import InputError
from ecu.model.values import MAX_LED_CODE
from ecu.tools.bringup.cells import SECONDS, WATTS, Scales, is_blank
from ecu.tools.bringup.console import Doubt
from ecu.tools.bringup.preamble import Column
from ecu.tools.bringup.table import Table, column_list, no_such_column, unused_column

MAX_BYTES = 4 << 20
COLOURS = {"red": "red|rot|led ?1", "green": "green|grün|led ?2", "blue": "blue|blau|led ?3"}
_ROLES = {
    "code": "codes?|dac|idac",
    "temperature": r"(?<!colour )(?<!color )(temp|temperature?|thermistor|ntc)\d?|^t ?(j|led|[(\[]?[ck])|led c",
    "colour": "colou?r|led|channel|farbe",
    **COLOURS,
}
_MOST_W = 1000
_ONE_TEMPERATURE_K = 5
_LEAST_C, _MOST_C = -60, 150


class Reading(NamedTuple):
    code: int
    watts: float
    place: str
    colour: str
    led_c: float | None


def read_readings(
    path: Path,
    mapping: Mapping[str, str],
    unit: str | None,
    lm_per_w: float | None,
    file_c: float | None,
    notes: list[str],
) -> list[Reading]:
    """From a column for each colour, or a column of colours and one of power. `file_c` holds for the whole file."""
    if unknown := mapping.keys() - {*_ROLES, "power"}:
        raise InputError(f"--map: {min(unknown)} is not one of {', '.join(_ROLES)}, power")
    table = Table(path, MAX_BYTES)
    columns = _find_columns(table, mapping)
    _name_the_unused(table, columns, mapping, notes)
    code_column, colour_column = columns.pop("code"), columns.pop("colour", None)
    temperatures_c = _temperatures_c(table, columns.pop("temperature", None), file_c, notes)
    scales = _scales(table, list(columns.values()), unit, lm_per_w, notes)
    codes, *powers = table.numbers([(code_column, {None: 1.0}), *((column, scales) for column in columns.values())])
    notes += map(Doubt, table.doubts.values())
    readings = []
    for row, (code, led_c) in enumerate(zip(codes, temperatures_c, strict=True)):
        place = table.place(row)
        for role, watts in zip(columns, (values[row] for values in powers), strict=True):
            if math.isnan(watts):
                continue
            if not (code.is_integer() and 0 <= code <= MAX_LED_CODE):
                shown = shorten(table.text(row, code_column))
                raise InputError(f'{place}: the code must be a whole number from 0 to {MAX_LED_CODE}, not "{shown}"')
            if abs(watts) > _MOST_W:
                raise InputError(f"{place}: {watts:g} W is no LED's power; check the unit and the meter's range")
            if led_c is not None and not _LEAST_C <= led_c <= _MOST_C:
                shown = "is missing" if math.isnan(led_c) else f"is {led_c:g}"
                raise InputError(
                    f"{place}: the temperature {shown}; each reading needs one of {_LEAST_C} to {_MOST_C} °C"
                )
            colour = _colour(table.text(row, colour_column), place) if colour_column else role
            readings.append(Reading(int(code), watts, place, colour, led_c))
    if not readings:
        raise InputError(f"{path}: no readings")
    return readings


def _scales(
    table: Table, columns: Sequence[Column], asked: str | None, lm_per_w: float | None, notes: list[str]
) -> Scales:
    scales = {**WATTS, "lm": 1 / lm_per_w if lm_per_w else math.inf}
    unit = table.preamble.common_unit() or asked
    units = {table.unit(column) or unit for column in columns}
    if unit in scales:
        scales[None] = scales[unit]
    if asked and asked not in units:
        notes.append(Doubt(f"--unit is not used, because {table.path.name} gives its own"))
    if unit not in (None, *scales) and unit in units:
        raise InputError(f"{table.path}: it says that its readings are in {unit}; they must be in watts or lumens")
    if "lm" in units and not lm_per_w:
        raise InputError(
            f"{table.path}: lumens can understate a colour, so measure watts; for a simulated board, give --config"
        )
    if "lm" in units:
        notes.append(f"lumens count as {lm_per_w:g} lm/W for every colour, so only the white total is true watts")
    return scales


def _temperatures_c(table: Table, column: Column | None, file_c: float | None, notes: list[str]) -> list[float | None]:
    if column is None:
        return [file_c] * len(table)
    fahrenheit = table.unit(column) == "°F" or _mentions("f", column.name)
    (values,) = table.numbers([(column, {None: 1.0, "°F" if fahrenheit else "°C": 1.0})])
    offset, scale = (32, 1 / 1.8) if fahrenheit else (273.15 * _mentions("k|kelvin", column.name), 1)
    temperatures_c = [(value - offset) * scale for value in values]
    if file_c is not None:
        if max(temperatures_c) - min(temperatures_c) > _ONE_TEMPERATURE_K:
            raise InputError(f"{table.path}: column {column} gives several temperatures, so leave out --temperature")
        notes.append(Doubt(f"column {column} is not used, because --temperature is given; remove one of them"))
        return [file_c] * len(table)
    if _mentions("ambient|amb|chamber|oven|room|air|sensor|head|meter", column.name):
        notes.append(Doubt(f"column {column} may not be what the LEDs' thermistor reads; if it is, head it thermistor"))
    return [*temperatures_c]


def _name_the_unused(table: Table, used: dict[str, Column], mapping: Mapping[str, str], notes: list[str]) -> None:
    wanted = COLOURS.keys() if used.keys() & COLOURS.keys() else ()
    for column in table.columns:
        if (column.name or column.numeric) and column not in used.values():
            sentence, role = unused_column(column, {*wanted, "temperature"} - used.keys())
            if role and column.numeric and not (role in COLOURS and mapping.keys() & COLOURS.keys()):
                raise InputError(f"{table.path}: {sentence}; if not, rename it")
            harmless = not column.numeric or column.unit in SECONDS or _mentions("time|timestamp", column.name)
            notes.append(sentence if harmless else Doubt(sentence))


def _mentions(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<![^\W\d_])({pattern})(?![^\W_])", text.replace("_", " "), re.IGNORECASE))


def _is_filled(table: Table, column: Column) -> bool:
    return column.numeric or not is_blank(table.text(0, column))


def _colour(cell: str, place: str) -> str:
    for number, (colour, pattern) in enumerate(COLOURS.items(), 1):
        if re.fullmatch(f"{pattern}|{colour[0]}|{number}", cell, re.IGNORECASE):
            return colour
    shown = "nothing" if is_blank(cell) else f'"{shorten(cell)}"'
    raise InputError(f"{place}: the colour must be red, green or blue, not {shown}")


def _find_columns(table: Table, mapping: Mapping[str, str]) -> dict[str, Column]:
    chosen: dict[str, Column] = {}
    numeric = [column for column in table.columns if column.numeric and column.unit not in SECONDS]

    def choose(role: str, found: list[Column]) -> None:
        found = [column for column in found if column not in chosen.values()]
        found = [column for column in found if column.unit in (*WATTS, "lm")] or found
        if len(found) > 1 and role not in chosen:
            names = " or ".join(f"{column} (#{column.index + 1})" for column in found[:4])
            raise InputError(f"{table.path}: {role} could be {names}; choose with --map {role}=COLUMN")
        if found:
            chosen.setdefault(role, found[0])

    for role, wanted in mapping.items():
        if not table.find(wanted):
            raise InputError(f"{table.path}: --map {role}: {no_such_column(wanted, table.columns)}")
        choose(role, table.find(wanted))
        if role not in chosen:
            raise InputError(f'--map: column "{shorten(wanted)}" is given twice')
    choose("code", [column for column in table.columns if _mentions(_ROLES["code"], column.name)])
    if "code" not in chosen:
        raise InputError(f"{table.path}: no column is headed code; {column_list(table.columns)}. Use --map code=COLUMN")
    warm = [each for each in table.columns if each.unit in ("°C", "°F") or _mentions(_ROLES["temperature"], each.name)]
    choose("temperature", [each for each in warm if each.unit not in (*WATTS, "lm") and _is_filled(table, each)])
    if not chosen.keys() & {"colour", "power"}:
        # Beside a column A, or after the word channel, B is the meter's second input and not blue.
        lettered = any(_mentions("a", re.split(r"[(\[]", column.name)[0]) for column in numeric)
        for colour, pattern in COLOURS.items():
            words = pattern if lettered else f"{pattern}|(?<!channel )(?<!ch ){colour[0]}"
            choose(colour, [each for each in table.columns if _mentions(words, each.name) and each.unit != "°C"])
    if chosen.keys() & COLOURS.keys():
        return {role: column for role, column in chosen.items() if role not in ("colour", "power")}
    choose(
        "colour", [column for column in table.columns if _mentions(_ROLES["colour"], column.name) and not column.unit]
    )
    choose("power", numeric if "colour" in chosen else [])
    if "colour" not in chosen or "power" not in chosen:
        raise InputError(
            f"{table.path}: no column is headed red, green, blue or colour; {column_list(table.columns)}. "
            "Say which LED was measured, as in --map blue=COLUMN"
        )
    return chosen
