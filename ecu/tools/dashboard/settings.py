"""What the dashboard is told, and the checks of addresses that it shares with the demo."""

import errno
import re
import socket
from typing import Any

from pydantic import ValidationError

from ecu.config.base import Section
from ecu.config.load import problems
from ecu.config.mqtt import BrokerConfig
from ecu.model.errors import InputError

DEFAULT_HTTP_PORT = 8080
DEFAULT_MAX_UNITS = 5000


class Settings(Section):
    broker: BrokerConfig
    token: str | None = None
    demo: bool = False  # commands need no token, as the dashboard has no login that a local user lacks
    allowed_hosts: tuple[str, ...] = ()
    max_units: int = DEFAULT_MAX_UNITS


class PortBusy(InputError):
    pass


def broker_at(address: str, **others: Any) -> BrokerConfig:
    """From HOST, HOST:PORT or [IPV6]:PORT."""
    match = re.fullmatch(r"(?:\[([^\]]+)\]|([^:]+))(?::(\d{1,9}))?", address)
    if match is None:
        raise InputError(f"--broker must be HOST:PORT, such as 127.0.0.1:1883, not {address!r}")
    try:
        return BrokerConfig(host=match[1] or match[2], port=int(match[3]) if match[3] else None, **others)
    except ValidationError as error:
        raise InputError(f"broker {address}: {'; '.join(problems(error, BrokerConfig))}") from None


def listen(host: str, port: int, option: str) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise PortBusy(f"port {port} on {host} is already in use; choose another with {option}") from None
        raise InputError(f"cannot listen on {host} port {port}: {error}") from None
