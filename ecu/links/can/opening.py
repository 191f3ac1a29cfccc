"""Picks the kind of bus that the config names. python-can and cantools load only where they are needed."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ecu.config import Config
from ecu.config.can import SERVER, CanConfig
from ecu.links.can.bus import RemoteBus
from ecu.links.can.socketcand_client import SocketcandClient
from ecu.links.can.socketcand_server import SocketcandServer
from ecu.links.frames import FrameBus
from ecu.model.errors import InputError


def check(config: Config) -> None:
    """Raises InputError for what the config's model cannot see: the interface's name, the DBC file and the mapping."""
    from ecu.links.can.matrix import load_matrix

    if config.can:
        _kind(config.can)
        load_matrix(config)


def _kind(config: CanConfig) -> type[SocketcandServer | RemoteBus]:
    if config.interface in (SERVER, "socketcand"):
        return SocketcandServer if config.interface == SERVER else SocketcandClient
    from difflib import get_close_matches

    from can.interfaces import VALID_INTERFACES

    from ecu.links.can.python_can import SocketcanBus, ThreadedBus

    if config.interface not in VALID_INTERFACES:
        known = sorted({*VALID_INTERFACES, SERVER})
        choices = get_close_matches(config.interface, known) or known
        raise InputError(f"can.interface: {config.interface!r} is unknown; try {', '.join(choices)}")
    return SocketcanBus if config.interface == "socketcan" else ThreadedBus


@asynccontextmanager
async def open_bus(config: CanConfig) -> AsyncIterator[FrameBus]:
    """Raises InputError for a bad setting or a busy port. An interface that is missing or down is retried for ever."""
    bus = (await asyncio.to_thread(_kind, config))(config)
    async with bus.opened():
        yield bus
