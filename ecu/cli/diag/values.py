"""The commands of `dlp-ecu diag` that read and change values."""

import time
from contextlib import suppress
from itertools import count as counting
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecu.cli.diag.shared import Hold, keep_session, show, subcommand, target
from ecu.model.errors import Refused

if TYPE_CHECKING:
    from ecu.tools.tester.client import Tester

_WATCHED = ["state", "array_temp_c", "diode_temp_c", "incident_w", "limit_w", "limited_by"]
Words = Annotated[list[str] | None, typer.Argument(help="Names, or DIDs in hex.")]


@subcommand("list")
def list_(ctx: typer.Context) -> None:
    """List the values, routines and trouble codes by name. Needs no unit."""
    from ecu.tools.tester.display import catalogue_tables
    from ecu.tools.tester.names import describe_catalogue

    chosen = target(ctx)
    show(ctx, describe_catalogue(chosen.unit), catalogue_tables)


@subcommand()
def read(ctx: typer.Context, names: Words = None) -> None:
    """Read values, or all of them."""
    from ecu.tools.tester.names import find_did

    chosen = target(ctx)
    dids = [find_did(name, unit=chosen.unit) for name in names or ()]
    with chosen.tester() as tester:
        show(ctx, {did.name: tester.read(did) for did in dids} or tester.read_all())


@subcommand()
def watch(
    ctx: typer.Context,
    names: Words = None,
    interval: Annotated[float, typer.Option(min=0.01, max=3600, help="Seconds between readings.")] = 0.5,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many.")] = None,
) -> None:
    """Show values live until Ctrl-C. With --json, or into a pipe, each reading is one line."""
    from ecu.tools.tester.display import live_view
    from ecu.tools.tester.names import find_did

    chosen = target(ctx)
    dids = [find_did(name, unit=chosen.unit) for name in names or _WATCHED if names or name in chosen.unit.dids]
    with chosen.tester() as tester, live_view(ctx.obj["as_json"]) as update, suppress(KeyboardInterrupt):
        due = time.monotonic()
        for _ in range(count) if count else counting():
            time.sleep(max(due - time.monotonic(), 0))
            due = max(due + interval, time.monotonic())
            update({did.name: tester.read(did) for did in dids})


@subcommand()
def write(ctx: typer.Context, name: str, values: Annotated[list[str], typer.Argument(metavar="VALUE")]) -> None:
    """Write a value and read it back: `vin WVWZZZ1JZXW000001`, `calibration 1.02 0.99 1.0`."""
    from ecu.tools.tester.names import find_did, parse_values

    chosen = target(ctx)
    did = find_did(name, offering="write", unit=chosen.unit)
    parsed = parse_values(did.record, values)
    with chosen.tester() as tester:
        tester.write(did, parsed)
        show(ctx, found := {did.name: tester.read(did)})
        _require_power(tester, parsed.get("power"), found)


@subcommand()
def power(ctx: typer.Context, state: Annotated[str, typer.Argument(metavar="on|off")]) -> None:
    """Ask for power. The request stands until anyone makes another. Exits with 1 if it has no effect now."""
    write(ctx, "power", [state])


@subcommand()
def brightness(ctx: typer.Context, percent: str) -> None:
    """Ask for a brightness. The request stands until anyone makes another."""
    write(ctx, "brightness_pct", [percent])


@subcommand()
def override(
    ctx: typer.Context, settings: Annotated[list[str], typer.Argument(metavar="NAME=VALUE")], hold: Hold = 0
) -> None:
    """Take `power`, `brightness_pct` or `fan_pct` away from everyone else while the session lasts."""
    from ecu.tools.tester.names import find_did, parse_values, split_pair

    chosen = target(ctx)
    pairs = [(find_did(name, offering="control", unit=chosen.unit), value) for name, value in map(split_pair, settings)]
    parsed = [(did, parse_values(did.record, [value])) for did, value in pairs]
    with chosen.tester() as tester:
        show(ctx, found := {did.name: tester.override(did, values) for did, values in parsed})
        for _, values in parsed:
            _require_power(tester, values.get("power"), found)
        keep_session(tester, hold)


def _require_power(tester: "Tester", asked: str | None, in_force: dict[str, Any]) -> None:
    from ecu.links.uds.catalogue import INHIBIT, STATE

    taken = "the request was taken, but has no effect now"
    if asked not in (None, in_force.get("power")):
        inhibit = tester.read_if_offered(INHIBIT) if asked == "on" else None
        raise Refused(taken if inhibit in (None, "none") else f"{taken}: the vehicle forbids power ({inhibit})")
    if asked == "on" and (state := tester.read_if_offered(STATE)) in ("fault", "parked"):
        raise Refused(f"{taken}: the state is {state}; see `dlp-ecu diag codes`")
