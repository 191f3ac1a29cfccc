"""How the commands that use the local socket find the running unit."""

import json
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecu.errors import InputError

if TYPE_CHECKING:
    from ecu.client import Projector

SERVICE_STATE_DIR = Path("/var/lib/dlp-ecu")

StateDir = Annotated[
    Path | None, typer.Option("--state-dir", help=f"The unit's state directory. Default: {SERVICE_STATE_DIR}.")
]
ConfigFile = Annotated[Path | None, typer.Option("--config", help="The unit's config, to find that directory.")]


def ask(
    state_dir: Path | None, config: Path | None, call: Callable[["Projector"], Coroutine[Any, Any, dict[str, Any]]]
) -> None:
    """Make one call to the unit and print its answer as JSON, a key to a line."""
    import asyncio

    from ecu.client import Projector

    if state_dir and config:
        raise InputError("give --state-dir or --config, not both")
    if config:
        from ecu.config.load import load_config

        state_dir = load_config(config).state_dir
    answer = asyncio.run(call(Projector(state_dir or SERVICE_STATE_DIR)))
    print("{\n" + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in answer.items()) + "\n}")
