"""The `dlp-ecu` command.

Each command is a module here that exposes `command`: a function, or a `typer.Typer` for a group. It imports what is
heavy or optional inside its functions.
"""

import sys
from pathlib import Path

from ecu.errors import BadArgument, InputError, Refused

_TOOLS = {"aiohttp", "amqtt", "isotp", "matplotlib", "numpy", "odxtools", "PIL", "prometheus_client", "udsoncan"}


def _dispatch(arguments: list[str]) -> None:
    match arguments:
        case ["run", "--config", file]:  # the service's own line, spared the parser's start-up time and memory
            from ecu.launch import launch

            launch(Path(file))
        case _:
            from ecu.cli.app import build_app

            build_app(*arguments[:1])(prog_name="dlp-ecu")


def main() -> None:
    """Exits with 2 for bad input, and with 1 when a unit refuses or a check fails."""
    try:
        _dispatch(sys.argv[1:])
    except (InputError, Refused) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | BadArgument) else 1)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _TOOLS:
            raise
        print(f"error: this needs {error.name}; install dlp-ecu with its extra [tools]", file=sys.stderr)
        sys.exit(2)
