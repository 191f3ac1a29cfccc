"""`dlp-ecu check config`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ecu.tools.bringup.console import AsJson, as_json


def command(file: Annotated[Path, typer.Argument(help="The unit's config.")], json: AsJson = False) -> None:
    """Validate a config and the files that it names, and show its limits. Touches no hardware."""
    from ecu.tools.bringup import can_review
    from ecu.tools.bringup.fleet_review import origin_lines
    from ecu.tools.bringup.review import review
    from ecu.validation.leds import SETTINGS

    found = review(file)
    if json:
        print(as_json(asdict(found)))
        return
    sources = {limit.label: settings for limit, settings in SETTINGS.items()}
    board = " on a simulated board, which drives no hardware" if found.simulated else ""
    print(f"{file} is valid: unit {found.unit}, {found.controller.upper()}{board}\n")
    print(f"Full brightness is {found.full_w:.4g} W on the DMD. The limits on it, with the LEDs' margin:")
    for limit, most_w in found.limits_w.items():
        print(f"  {limit:9} {most_w:8.4g} W  {'binds' if limit == found.limited_by else '':5}  from {sources[limit]}")
    print(f"The array is held at or under {found.target_c:g} °C.")
    print(found.thermal.sentence())
    if found.can_signals:
        print("", *can_review.table(found.can_signals), sep="\n")
    print("", *origin_lines(file, found.origins), sep="\n")
    for choice in found.choices:
        print(f"less protection: {choice}")
    for warning in found.warnings:
        print(f"warning: {warning}")
