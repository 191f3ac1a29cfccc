"""`dlp-ecu calibrate`."""

import re
import sys
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Literal

import typer

from ecu.model.errors import InputError
from ecu.tools.bringup.console import Doubt, Force, column_mapping, labelled, write_new


def command(
    readings: Annotated[
        list[Path], typer.Argument(help="CSV files of LED codes and the power at the DMD, a colour at a time.")
    ],
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The unit's config, for its limits.")] = None,
    shares: Annotated[str | None, typer.Option(metavar="R:G:B", help="The white point's parts of the power.")] = None,
    full_w: Annotated[float | None, typer.Option(help="Power at 100 % brightness. Default: the most allowed.")] = None,
    unit: Annotated[Literal["W", "mW", "uW", "lm"] | None, typer.Option(help="For readings that have none.")] = None,
    temperatures_c: Annotated[
        list[float] | None,
        typer.Option("--temperature", metavar="CELSIUS", help="What the LEDs' thermistor read: once for each file."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="NAME=COLUMN", help="The column of code, red, green, blue, colour, power or temperature."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here instead of printing.")] = None,
    force: Force = False,
) -> None:
    """Turn power-meter readings into the config's LED tables."""
    from ecu.config.load import load_layers
    from ecu.tools.bringup.calibration import fit_leds, to_toml
    from ecu.tools.bringup.readings import read_readings

    if out and config and out.resolve() == config.resolve():
        raise InputError("--out would replace the whole config; write another file and paste its tables in")
    if out and out.resolve() in map(Path.resolve, readings):
        raise InputError("--out would replace the readings; write another file")
    if temperatures_c and len(temperatures_c) != len(readings):
        raise InputError(f"give --temperature once for each of the {len(readings)} files, in their order")
    loaded, notes = load_layers(config) if config else None, list[str]()
    board = loaded.config if loaded else None
    lm_per_w = board.optics.screen_lm_per_w if board and board.board.kind == "simulated" else None
    try:
        measured = [
            reading
            for path, file_c in zip_longest(readings, temperatures_c or ())
            for reading in read_readings(path, column_mapping(columns), unit, lm_per_w, file_c, notes)
        ]
        leds = fit_leds(measured, _shares(shares) if shares else None, full_w, board, notes)
        if any(isinstance(note, Doubt) for note in notes):
            raise InputError("nothing is written, as the curves may be wrong; settle each warning above")
        text = to_toml(leds, [file.text for file in loaded.files] if loaded else [])
        if out:
            write_new(out, text, force)
            keep = "" if board else ", but keep any max_c, tolerance_pct and cold_gain"
            notes.append(f"wrote {out}; put its tables in place of the config's [leds] tables{keep}")
        else:
            print(text, end="")
    finally:  # they may explain an error
        for note in dict.fromkeys(notes):
            print(labelled(note), file=sys.stderr)


def _shares(text: str) -> list[float]:
    parts = [part.strip() for part in text.split(":")]
    if not all(re.fullmatch(r"\d{1,6}(\.\d{1,6})?", part) and float(part) for part in parts):
        raise InputError(f'--shares takes numbers above zero, as in 30:45:25, not "{text}"')
    return [float(part) for part in parts]
