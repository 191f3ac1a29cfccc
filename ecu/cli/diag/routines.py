"""The commands of `dlp-ecu diag` that run routines and flash the controller."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ecu.cli.diag.shared import Hold, keep_session, show, subcommand, target
from ecu.cli.expose import Rotate, read_layer
from ecu.cli.firmware import Yes, accept_the_risk, read_image
from ecu.model.errors import InputError, Refused


@subcommand()
def run(
    ctx: typer.Context,
    routine: str,
    values: Annotated[list[str] | None, typer.Argument(metavar="NAME=VALUE")] = None,
    program: Annotated[Path | None, typer.Option(help="patterns_load: TOML with the sets and their order.")] = None,
    image: Annotated[Path | None, typer.Option(help="expose: the layer, such as a PNG.")] = None,
    rotate: Rotate = 0,
    hold: Hold = 0,
) -> None:
    """Run a routine to its end: `self_test`, `test_pattern grid`, `park`, `picture curtain=blue`."""
    from ecu.links.uds.catalogue import PARK, TEST_PATTERN
    from ecu.tools.tester.client import is_operation
    from ecu.tools.tester.display import progress_bar
    from ecu.tools.tester.names import find_routine, parse_arguments, parse_values

    chosen = target(ctx)
    found, data = find_routine(routine, unit=chosen.unit), None
    options = parse_arguments(values or ()) if is_operation(found) else parse_values(found.options, values or ())
    if (program and found.name != "patterns_load") or (image and found.name != "expose") or (rotate and not image):
        raise InputError("--program is for patterns_load, and --image for expose, and --rotate needs --image")
    if program:
        from ecu.config.load import load_toml
        from ecu.tools.bringup.images import ProgramFile

        options = load_toml(program, ProgramFile).model_dump(mode="json", exclude_unset=True) | options
    if image:
        data = read_layer(image, rotate)
    with chosen.tester() as tester:
        with progress_bar() as bar:
            results = tester.perform(found, options, data, bar) if is_operation(found) else tester.run(found, options)
        _print_results(ctx, results)
        if found.name in (PARK.name, TEST_PATTERN.name):
            keep_session(tester, hold)


@subcommand()
def result(
    ctx: typer.Context, routine: str, stop: Annotated[bool, typer.Option("--stop", help="Stop it first.")] = False
) -> None:
    """Show how a routine stands, such as a `check_image` that went on without its tester."""
    from diagnostics.codes import RoutineStep
    from ecu.tools.tester.names import find_routine

    chosen = target(ctx)
    found = find_routine(routine, unit=chosen.unit)
    with chosen.tester() as tester:
        _print_results(ctx, tester.routine(found, RoutineStep.STOP if stop else RoutineStep.RESULTS))


@subcommand()
def flash(
    ctx: typer.Context, file: Annotated[Path, typer.Argument(help="A raw image of the whole flash.")], yes: Yes = False
) -> None:
    """Download the controller's firmware, then have it checked, written and verified.

    A DLPC34xx that loses power during the write needs an SPI programmer. A DLPC431 can be updated again.
    """
    from ecu.links.uds.catalogue import CONTROLLER, FIRMWARE
    from ecu.tools.tester.display import progress_bar

    image = read_image(file, FIRMWARE.max_bytes)
    with target(ctx).tester() as tester:
        if not yes and tester.read_if_offered(CONTROLLER) != "dlpc431":
            accept_the_risk()
        with progress_bar() as bar:
            results = tester.flash(image, bar)
        _print_results(ctx, results)


def _print_results(ctx: typer.Context, results: dict[str, Any]) -> None:
    show(ctx, results)
    if results["status"] == "failed":
        raise Refused(results["detail"])
