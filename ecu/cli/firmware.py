"""`dlp-ecu firmware`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecu.cli.unit import ConfigFile, StateDir, ask, call_unit
from ecu.model.errors import InputError, Refused
from ecu.model.raw_image import require_raw

if TYPE_CHECKING:
    from ecu.client import Projector

command = typer.Typer(help="Update the display controller's flash.")

Yes = Annotated[
    bool, typer.Option("--yes", help="Accept that a power cut is fatal to a DLPC34xx, without being asked.")
]
_RISK = "If this controller loses power during the update, only an SPI programmer can revive it"


def read_image(file: Path, max_bytes: int) -> bytes:
    try:
        with file.open("rb") as source:
            image = source.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    if not 0 < len(image) <= max_bytes:
        raise InputError(f"{file}: an image has from 1 to {max_bytes} bytes")
    require_raw(image)
    return image


def accept_the_risk() -> None:
    if not sys.stdin.isatty():
        raise InputError(f"{_RISK}. Give --yes to accept that")
    if not typer.confirm(f"{_RISK}. Go on?", err=True):
        raise Refused("the flash is unchanged")


@command.command()
def update(
    file: Annotated[Path, typer.Argument(help="A raw image of the whole flash.")],
    sha256: Annotated[str | None, typer.Option(help="Refuse a file with another SHA-256.")] = None,
    yes: Yes = False,
    state_dir: StateDir = None,
    config: ConfigFile = None,
) -> None:
    """Write an image with the light off, verify it and restart the controller.

    A DLPC34xx that loses power meanwhile needs an SPI programmer. A DLPC431 can be updated again.
    """
    from rich.console import Console
    from rich.progress import Progress

    from ecu.links.local.protocol import MAX_DATA_BYTES

    image = read_image(file, MAX_DATA_BYTES)
    before = call_unit(state_dir, config, lambda unit: unit.perform("firmware_status"))
    if before["allowed"] and before["power_cut_is_fatal"] and not yes:
        accept_the_risk()

    async def call(unit: "Projector") -> dict[str, Any]:
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task, stage = bar.add_task("sending", total=len(image)), None

            def show(now: dict[str, Any]) -> None:
                nonlocal stage
                if now["stage"] != stage and now["stage"] not in ("idle", "done", "failed"):
                    stage = now["stage"]
                    bar.reset(task, description=stage)
                    console.print(stage)
                if now["stage"] == stage:
                    bar.update(task, completed=now["done_bytes"], total=now["total_bytes"])

            return await unit.update_firmware(image, sha256, show)

    try:
        ask(state_dir, config, call)
    except KeyboardInterrupt:
        typer.echo("an update that has begun goes on in the daemon; see `dlp-ecu firmware status`", err=True)
        raise


@command.command()
def status(state_dir: StateDir = None, config: ConfigFile = None) -> None:
    """Show how far the latest update has come."""
    ask(state_dir, config, lambda unit: unit.perform("firmware_status"))
