"""Picks the kind of bus that the config names."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from difflib import get_close_matches

from can.interfaces import VALID_INTERFACES

from ecu.config import Config
from ecu.config.can import SERVER, CanConfig
from ecu.errors import InputError
from ecu.links.can.matrix import load_matrix, own_database
from ecu.links.can.python_can import SocketcanBus, ThreadedBus
from ecu.links.can.socketcand_client import SocketcandClient
from ecu.links.can.socketcand_server import SocketcandServer
from ecu.links.frames import FrameBus

_NATIVE: dict[str, type[SocketcandServer | SocketcandClient | SocketcanBus]] = {
    SERVER: SocketcandServer,
    "socketcand": SocketcandClient,
    "socketcan": SocketcanBus,
}


def check(config: Config) -> None:
    """Raises InputError for what the config's model cannot see: the interface's name, the DBC file and the mapping."""
    if config.can:
        _check_interface(config.can)
        load_matrix(config)


def _check_interface(config: CanConfig) -> None:
    known = sorted({*VALID_INTERFACES, *_NATIVE})
    if config.interface not in known:
        choices = get_close_matches(config.interface, known) or known
        raise InputError(f"can.interface: {config.interface!r} is unknown; try {', '.join(choices)}")


@asynccontextmanager
async def open_bus(config: CanConfig) -> AsyncIterator[FrameBus]:
    """Raises InputError for a bad setting or a busy port. An interface that is missing or down is retried for ever."""
    _check_interface(config)
    if config.dbc:
        await asyncio.to_thread(own_database, config)
    bus = _NATIVE.get(config.interface, ThreadedBus)(config)
    async with bus.opened():
        yield bus
