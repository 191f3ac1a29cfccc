"""The commands of `dlp-ecu diag` for trouble codes."""

from typing import Annotated

import typer

from ecu.cli.diag.shared import show, subcommand, target


@subcommand()
def codes(ctx: typer.Context, every: Annotated[bool, typer.Option("--all", help="Also the healthy.")] = False) -> None:
    """List the stored trouble codes. JSON includes their counters and freeze frames."""
    from ecu.tools.tester.display import codes_table

    with target(ctx).tester() as tester:
        show(ctx, tester.codes(every), codes_table)


@subcommand()
def explain(
    ctx: typer.Context,
    code: Annotated[str, typer.Argument(help="Such as B1A00-98, 9A0098 or array_hot.")],
    offline: Annotated[bool, typer.Option("--offline", help="Ask no unit for its records.")] = False,
) -> None:
    """Show a trouble code's meaning and advice, with its status, counters and freeze frames."""
    from ecu.tools.tester.display import explanation
    from ecu.tools.tester.names import describe_code, find_code

    chosen = target(ctx)
    dtc = find_code(code, unit=chosen.unit)
    if offline:
        show(ctx, describe_code(dtc, unit=chosen.unit), explanation)
    else:
        with chosen.tester() as tester:
            show(ctx, tester.code(dtc), explanation)


@subcommand()
def clear(ctx: typer.Context, code: Annotated[str | None, typer.Argument(help="Default: all.")] = None) -> None:
    """Clear trouble codes, and let a unit that a fault has stopped try again at once.

    A latched code needs the unit's secret. Exits with 1 if one has stayed.
    """
    from diagnostics.codes import ALL_CODES
    from ecu.model.faults import code_text
    from ecu.tools.tester.names import find_code

    chosen = target(ctx)
    group = ALL_CODES if code is None else find_code(code, unit=chosen.unit)
    with chosen.tester() as tester:
        tester.clear(group)
        show(ctx, {"cleared": "all" if code is None else code_text(group)})
