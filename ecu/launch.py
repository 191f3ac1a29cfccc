"""From a config file to the running daemon, in little time."""

import gc
from pathlib import Path


def launch(config_file: Path, *, verbose: bool = False) -> None:
    # Nearly all that start-up allocates lives for good. Collecting it costs time now, and stalls control later.
    gc.disable()
    import asyncio

    from ecu.config.load import load_config
    from ecu.daemon import serve
    from ecu.linux.logs import setup_logging

    config = load_config(config_file)
    setup_logging(verbose)
    asyncio.run(serve(config, on_ready=_collect_from_here_on))


def _collect_from_here_on() -> None:
    gc.freeze()
    gc.enable()
