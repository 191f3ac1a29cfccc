"""`dlp-ecu picture`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecu.cli.unit import Call, ConfigFile, StateDir, ask
from ecu.model.errors import InputError, Refused

if TYPE_CHECKING:
    from ecu.client import Projector

command = typer.Typer(help="Read and change the picture of the unit on this machine.")
_SWITCH = {"true": True, "on": True, "false": False, "off": False}


@command.command()
def show(state_dir: StateDir = None, config: ConfigFile = None) -> None:
    """Show every setting that this controller has. null is the firmware's own value."""
    ask(state_dir, config, lambda unit: unit.picture())


@command.command("set")
def set_(
    settings: Annotated[
        list[str], typer.Argument(metavar="KEY=VALUE...", help="Keys of the config's picture section.")
    ],
    state_dir: StateDir = None,
    config: ConfigFile = None,
) -> None:
    """Change settings until the daemon restarts, such as `curtain=blue flip_long_axis=true crop=0,0,640,360`."""
    changes = dict(map(_setting, settings))
    _change(state_dir, config, lambda unit: unit.picture(**changes))


@command.command()
def reset(
    keys: Annotated[list[str] | None, typer.Argument(help="Default: all of them.")] = None,
    state_dir: StateDir = None,
    config: ConfigFile = None,
) -> None:
    """Return settings to what the config says."""

    async def call(unit: "Projector") -> dict[str, Any]:
        return await unit.picture(**dict.fromkeys(map(_key, keys or await unit.picture())))

    ask(state_dir, config, call)


@command.command()
def test(
    name: Annotated[str, typer.Argument(help="A test pattern, such as grid or colour_bars, or off.")],
    state_dir: StateDir = None,
    config: ConfigFile = None,
) -> None:
    """Show a test pattern in place of the source."""
    _change(state_dir, config, lambda unit: unit.perform("test_pattern", name=None if name == "off" else name))


@command.command()
def video(state_dir: StateDir = None, config: ConfigFile = None) -> None:
    """Show the source in use and, on the DLPC431, its lock and timing."""
    ask(state_dir, config, lambda unit: unit.video_status())


@command.command()
def light(
    power: Annotated[bool | None, typer.Option("--on/--off", help="Ask for power.", show_default=False)] = None,
    brightness: Annotated[float | None, typer.Option(help="Ask for this percentage of optical power.")] = None,
    state_dir: StateDir = None,
    config: ConfigFile = None,
) -> None:
    """Ask for power or brightness, and show the unit's state. Exits with 1 if that cannot take effect now."""

    async def call(unit: "Projector") -> dict[str, Any]:
        if power is not None or brightness is not None:
            return await unit.light(power=power, brightness_pct=brightness)
        return await unit.status()

    if unmet := ask(state_dir, config, call).get("unmet"):
        raise Refused(f"the request was taken, but has no effect now. {unmet}")


def _change(state_dir: Path | None, config: Path | None, change: Call) -> None:
    """A dark unit takes the change too, so say why nothing is to be seen."""

    async def call(unit: "Projector") -> dict[str, Any]:
        before = await unit.status()
        answer = await change(unit)
        if not before["incident_w"]:
            typer.echo(f"note: the change is kept, but there is no picture now. {before['why']}", err=True)
        return answer

    ask(state_dir, config, call)


def _key(text: str) -> str:
    from ecu.config.picture import PictureConfig

    if (key := text.strip().replace("-", "_")) not in PictureConfig.model_fields:
        raise InputError(f"{text!r} is not a picture setting; `dlp-ecu picture show` lists them")
    return key


def _setting(text: str) -> tuple[str, Any]:
    """The value is TOML, but a word needs no quotes, a list no outer brackets, and a size may be 640x360."""
    from ecu.config.picture import PictureConfig
    from ecu.config.toml import parse_toml

    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"expected KEY=VALUE, not {text!r}")
    key = _key(name)
    if PictureConfig.model_fields[key].annotation == bool | None:
        if value.lower() not in _SWITCH:
            raise InputError(f"{key}: must be true or false, not {value!r}")
        return key, _SWITCH[value.lower()]
    if key.endswith("_size"):
        value = value.lower().replace("x", ",")
    for form in (value, f"[{value}]"):
        with suppress(ValueError, RecursionError):
            return key, parse_toml(f"value = {form}")["value"]
    return key, value
