"""The `dlp-ecu` command.

Each command is a module here that exposes `command`: a function, or a `typer.Typer` for a group. Only the module
asked for is imported, and it imports what is heavy or optional inside its functions.
"""

import sys
from importlib import import_module
from typing import Annotated

import typer

from ecu import __version__
from ecu.errors import BadArgument, InputError, Refused

_PANELS = {
    "Run": ("run", "demo", "simulate", "dashboard", "park"),
    "Bring up a board": ("init", "check", "probe", "calibrate", "calc"),
    "Talk to a running unit": ("diag", "picture", "patterns", "expose", "firmware"),
    "Files for other tools": ("export",),
}
_TOOLS = {"aiohttp", "amqtt", "isotp", "matplotlib", "numpy", "odxtools", "PIL", "prometheus_client", "udsoncan"}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dlp-ecu {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Run and protect a TI DLP projector. Start with `dlp-ecu demo`."""


def build_app(first_argument: str = "") -> typer.Typer:
    app = typer.Typer(callback=_root, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown")
    panels = {name: panel for panel, names in _PANELS.items() for name in names}
    for name in [first_argument] if first_argument in panels else panels:
        command = import_module(f"ecu.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, no_args_is_help=True, rich_help_panel=panels[name])
        else:
            app.command(name, rich_help_panel=panels[name])(command)
    return app


def main() -> None:
    """Exits with 2 for bad input, and with 1 when a unit refuses or a check fails."""
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else "")(prog_name="dlp-ecu")
    except (InputError, Refused) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | BadArgument) else 1)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _TOOLS:
            raise
        print(f"error: this needs {error.name}; install dlp-ecu with its extra [tools]", file=sys.stderr)
        sys.exit(2)
