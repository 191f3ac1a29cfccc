import asyncio
from pathlib import Path
from typing import Annotated

import typer


def command(
    config: Annotated[Path, typer.Option(help="The unit's TOML file; `dlp-ecu init` writes one.", metavar="FILE")],
    verbose: Annotated[bool, typer.Option("--verbose", help="Log details too.")] = False,
) -> None:
    """Run the daemon until SIGTERM."""
    from ecu.config.load import load_config
    from ecu.daemon import serve
    from ecu.linux.logs import setup_logging

    settings = load_config(config)
    setup_logging(verbose)
    asyncio.run(serve(settings))
