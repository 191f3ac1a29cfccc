"""Gathers the commands. Only the module asked for is imported."""

from importlib import import_module
from typing import Annotated

import typer

from ecu import __version__

_PANELS = {
    "Run": ("run", "demo", "simulate", "dashboard", "park"),
    "Bring up a board": ("init", "check", "probe", "calibrate", "tune", "calc"),
    "Talk to a running unit": ("status", "inject", "unlatch", "diag", "picture", "patterns", "expose", "firmware"),
    "Files for other tools": ("export",),
}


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
