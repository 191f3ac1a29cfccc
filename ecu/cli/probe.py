"""`dlp-ecu probe`."""

import asyncio
import signal
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecu.model.errors import InputError
from ecu.tools.bringup.console import AsJson, Force, as_json, print_results, tally, write_new

if TYPE_CHECKING:
    from ecu.config import Config
    from ecu.tools.bringup.probe import Report


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The unit's config. Stop its service first.")],
    ambient_c: Annotated[
        float | None, typer.Option(help="A thermometer's reading beside the board. Default: it is in a room.")
    ] = None,
    unfinished: Annotated[
        bool,
        typer.Option("--unfinished", help="Accept a config that lacks dmd_id, or has examples outside its wiring."),
    ] = False,
    log: Annotated[bool, typer.Option("--log", help="Also print every byte and pin change.")] = False,
    json: AsJson = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the report and its log as JSON.")] = None,
    force: Force = False,
) -> None:
    """Power a new board up dark, send only reads, and print what answers and the settings that follow.

    Exits with 1 if a check fails.
    """
    from ecu.validation import validate

    if ambient_c is not None and not -60 <= ambient_c <= 150:
        raise InputError("--ambient-c must be from -60 to 150")
    if out and out.exists() and not force:
        raise InputError(f"{out}: exists already; --force replaces it")
    report = asyncio.run(_probe(validate(config, unfinished=unfinished).loaded.config, ambient_c))
    text = as_json(asdict(report) | {"checks": [check._asdict() for check in report.checks], "config": report.config})
    if json:
        print(text)
    else:
        if log:
            print(*map(_log_line, report.log), "", sep="\n")
        print_results((check.result, check.name, check.detail) for check in report.checks)
        print(f"{report.controller.upper()}, {report.board} board: {tally([check.result for check in report.checks])}")
        if report.config:
            print(f"\nThese settings follow. Add each to its table in {config}:\n\n{report.config}", end="")
    if out:
        write_new(out, text + "\n", force)
    raise typer.Exit(any(check.result == "fail" for check in report.checks))


async def _probe(config: "Config", ambient_c: float | None) -> "Report":
    from ecu.tools.bringup.probe import Probe

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with ExitStack() as stack:
        if config.board.kind == "linux":
            from ecu.linux.board import open_board

            board = stack.enter_context(open_board(config, probing=True))
        else:
            from ecu.sim.world import open_world

            board = stack.enter_context(open_world(config)).board.board()
        return await Probe(config, board, ambient_c).run(stop)


def _log_line(entry: dict[str, Any]) -> str:
    if "pin" in entry:
        return f"{entry['time_s']:8.4f} s  {entry['pin'].upper()} {'high' if entry['high'] else 'low'}"
    outcome = f"< {entry['received']}" if entry.get("received") else entry.get("error", "")
    sent = f"> {entry['sent']}  " if entry["sent"] else ""
    return f"{entry['time_s']:8.4f} s  {entry['address']} {sent}{outcome}".rstrip()
