"""What the bring-up commands share on the command line."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from ecu.model.errors import InputError

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]
_COLOURS = {"pass": "green", "fail": "red", "warn": "yellow", "not shown": "yellow"}


class Doubt(str):
    """A note about something that may make the result wrong."""


def labelled(note: str) -> str:
    return f"{'warning' if isinstance(note, Doubt) else 'note'}: {note}"


def exit_status(results: Sequence[str], notes: Iterable[str]) -> int:
    """0 if all passed, 1 if one failed, and 3 if one was not shown or the input is in doubt."""
    if "fail" in results:
        return 1
    return 3 if "not shown" in results or any(isinstance(note, Doubt) for note in notes) else 0


def column_mapping(pairs: Sequence[str] | None) -> dict[str, str]:
    """From `--map a=X --map b=Y`, or `--map a=X,b=Y`."""
    mapping: dict[str, str] = {}
    for text in pairs or ():
        for pair in text.split(",") if text.count("=") > 1 else [text]:
            role, _, column = (part.strip() for part in pair.partition("="))
            if not (role and column) or role.lower() in mapping:
                raise InputError(f'--map takes NAME=COLUMN, once for each name, not "{pair}"')
            mapping[role.lower()] = column
    return mapping


def write_new(path: Path, text: str, force: bool) -> None:
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path}: exists already; --force replaces it") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def as_json(value: Any) -> str:
    return json.dumps(value, indent=2)


def print_results(rows: Iterable[Sequence[str]]) -> None:
    """Aligned columns. Each row starts with its result, which is coloured on a terminal."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        result, *cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        result = typer.style(result.upper() if row[0] == "fail" else result, fg=_COLOURS.get(row[0]))
        typer.echo("  ".join([result, *cells]).rstrip())


def tally(results: Sequence[str]) -> str:
    words = {"fail": "failed", "warn": "in doubt", "pass": "passed", "not shown": "not shown"}
    return ", ".join(f"{results.count(result)} {word}" for result, word in words.items() if result in results)
