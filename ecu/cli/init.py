"""`dlp-ecu init`."""

import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from ecu.config.hardware import ControllerName
from ecu.model.errors import InputError
from ecu.tools.bringup.console import Force, write_new


def command(
    file: Annotated[Path, typer.Argument(help="Where to write it; - for standard output.")] = Path("dlp-ecu.toml"),
    chipset: Annotated[ControllerName, typer.Option(case_sensitive=False, help="The display controller.")] = "dlpc431",
    unit: Annotated[
        str, typer.Option(help="The projector's name. A real one adds the vehicle's own ID.")
    ] = "projector",
    simulated: Annotated[
        bool, typer.Option("--simulated", help="For a simulated board: it runs and lights without hardware.")
    ] = False,
    can_port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="Port of the simulated bus; 0 takes a free one.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a commented config for a chipset."""
    from ecu.config import Config
    from ecu.config.explain import pattern_in_words
    from ecu.config.identity import unsaved_id
    from ecu.tools.bringup.simulated_template import bus_port, simulated_template
    from ecu.tools.bringup.template import template

    if not re.fullmatch(pattern := Config.model_fields["unit"].metadata[0].pattern, unit):
        raise InputError(f"--unit must be {pattern_in_words(pattern)}")
    if can_port is not None and not simulated:
        raise InputError("--can-port is for the bus of a simulated board; add --simulated")
    to_stdout = str(file) == "-"
    if simulated:
        text = simulated_template(chipset, unit, f"{unit if to_stdout else file.stem}-state", bus_port(can_port))
    else:
        if not re.fullmatch(pattern, f"{unit}-{unsaved_id()}"):
            raise InputError("--unit is too long to take the vehicle's own ID, which adds 17 characters")
        text = template(chipset, f"{unit}-{{first_start}}")
    if to_stdout:
        print(text, end="")
        return
    write_new(file, text, force)
    name = shlex.quote(str(file))
    if simulated:
        print(f"Wrote {file}. Start the unit with: dlp-ecu run --config {name}")
        print(f"In another terminal, `dlp-ecu status`, `inject` and `diag` reach it with --config {name}.")
        return
    print(f"Wrote {file}. Replace the {text.count('# EXAMPLE')} values marked EXAMPLE, and write those marked FILL IN.")
    print(f"Then run: dlp-ecu check config {name}")
