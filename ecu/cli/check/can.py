"""`dlp-ecu check can`."""

from pathlib import Path
from typing import Annotated

import typer

from ecu.model.errors import InputError
from ecu.tools.bringup.console import AsJson, as_json, exit_status


def command(
    log: Annotated[Path, typer.Argument(help="A candump, ASC or BLF log of up to 24 hours.")],
    config: Annotated[Path, typer.Option(help="The unit's config.", metavar="FILE")],
    channel: Annotated[str | None, typer.Option(help="Replay only this channel, such as can0 or 1.")] = None,
    json: AsJson = False,
) -> None:
    """Replay a recorded drive, and show what the unit would have understood, done and discarded.

    Exits with 1 on a trouble code or a bad frame or value, and with 3 if a warning leaves something not shown.
    """
    from ecu.config.load import load_config
    from ecu.tools.replay.report import check_log, lines

    unit = load_config(config)
    if unit.can is None:
        raise InputError(f"{config}: has no [can] table, so the unit would read no frame")
    report = check_log(log, unit, channel)
    print(as_json(report) if json else "\n".join(lines(log, report)))
    raise typer.Exit(exit_status([report["result"]], notes=()))
