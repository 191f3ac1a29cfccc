"""`dlp-ecu status`."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from ecu.cli.unit import ConfigFile, Json, StateDir, ask, call_unit
from ecu.model.errors import InputError

if TYPE_CHECKING:
    from ecu.client import Projector

_SOURCES = {"config": "the config", "can": "CAN", "mqtt": "MQTT", "local": "a local program", "tester": "a tester"}


def command(
    state_dir: StateDir = None,
    config: ConfigFile = None,
    wait: Annotated[
        str | None, typer.Option(metavar="STATE|CODE", help="First wait for this, such as lit or B1A02-11.")
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="Wait this long, then exit with 1.")] = 30,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say what the unit on this machine is doing, why, and what to do about it."""
    if math.isnan(timeout) or timeout <= 0:
        raise InputError(f"--timeout must be above 0, not {timeout:g}")

    async def call(unit: "Projector") -> Json:
        now = await (unit.status() if wait is None else unit.wait_for(wait, timeout))
        return now | ({"injected": (await unit.inject())["fault"]} if now["simulated"] else {})

    if as_json:
        ask(state_dir, config, call)
        return
    now = call_unit(state_dir, config, call)
    print(f"{now['unit']} ({'simulated ' * now['simulated']}{now['controller'].upper()}): {now['state']}")
    for label, text in _lines(now):
        print(f"  {label:10}{text}")


def _lines(now: Json) -> Iterator[tuple[str, str]]:
    yield "Why", now["why"]
    if now["power"]:
        asked = f"{now['requested_w']:.3g} W ({now['brightness_pct']:g} %) that {_SOURCES[now['source']]} asks for"
        limit = f"; the limit is {now['limit_w']:.3g} W ({now['limited_by']})" if now["limit_w"] else ""
        yield "Light", f"{now['incident_w']:.3g} W of the {asked}{limit}"
    if now["array_temp_c"] is not None:
        yield "Array", f"{now['array_temp_c']:.1f} °C"
    if not now["thermal_measured"]:
        yield "Cooling", "Not measured, so the picture is dimmer at the thermal limit until `dlp-ecu tune` has run."
    for fault in now["faults"]:
        yield fault["code"], f"{fault['meaning']}. {fault['advice']}"
    if not now["faults"]:
        yield "Codes", "None is failing."
    if now.get("injected", "none") != "none":
        yield "Injected", f"{now['injected']}, until `dlp-ecu inject none`."
    if now["advice"]:
        yield "Next", now["advice"]
