"""`dlp-ecu dashboard`."""

import asyncio
import logging
import re
import signal
import socket
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ecu.config.text import read_text
from ecu.model.errors import InputError
from ecu.tools.dashboard.settings import DEFAULT_HTTP_PORT, DEFAULT_MAX_UNITS, Settings, broker_at, listen


def _login(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Logging in to the broker", show_default=False)


def command(
    broker: Annotated[str, typer.Option(metavar="HOST:PORT", help="The port defaults to 1883, or 8883.")] = "127.0.0.1",
    prefix: Annotated[str, typer.Option(help="Follow the units under this topic prefix.")] = "dlp",
    http_port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = DEFAULT_HTTP_PORT,
    bind: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A name by which this server is reached. Repeatable.")
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(help="Holds the token for commands, and beyond loopback also for reading.")
    ] = None,
    max_units: Annotated[int, typer.Option(min=1, help="Further units are counted and dropped.")] = DEFAULT_MAX_UNITS,
    protocol: Annotated[
        Literal["3.1.1", "5"], typer.Option(help="The MQTT version. The demo's broker has 3.1.1.")
    ] = "5",
    max_qos: Annotated[int, typer.Option(min=0, max=1, help="0 for a broker that refuses QoS 1.")] = 1,
    tls: Annotated[bool | None, _login("Encrypt. Default: beyond loopback, and on port 8883.")] = None,
    ca_file: Annotated[Path | None, _login("PEM authorities to trust; implies --tls.")] = None,
    cert_file: Annotated[Path | None, _login("PEM client certificate; implies --tls.")] = None,
    key_file: Annotated[Path | None, _login("Its unencrypted PEM key.")] = None,
    alpn: Annotated[str | None, _login("The protocol name to offer in TLS; implies --tls.")] = None,
    username: Annotated[str | None, _login("Name to log in with.")] = None,
    password_file: Annotated[Path | None, _login("A file of one line: the password.")] = None,
) -> None:
    """Serve a web page and Prometheus metrics for the units on an MQTT broker."""
    from ecu.links.mqtt.connection import check_credentials

    files = {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file, "password_file": password_file}
    dialect = {"protocol": protocol, "max_qos": max_qos, "alpn": alpn}
    settings = Settings(
        broker=broker_at(broker, prefix=prefix, tls=tls, username=username, **files, **dialect),
        token=_read_token(token_file) if token_file else None,
        allowed_hosts=tuple(map(_host_name, allow_host or ())),
        max_units=max_units,
    )
    check_credentials(settings.broker)
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    with listen(bind, http_port, "--http-port") as listener:
        asyncio.run(_serve(listener, settings))


def _read_token(path: Path) -> str:
    token = read_text(path, 4096).strip()
    if not re.fullmatch(r"[!-~]{16,}", token):
        raise InputError(f"{path}: must hold one token of 16 or more ASCII characters; try `openssl rand -hex 32`")
    return token


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[\w.-]+", name):
        raise InputError(f"--allow-host takes a host name without scheme or port, not {name!r}")
    return name.lower()


async def _serve(listener: socket.socket, settings: Settings) -> None:
    from ecu.tools.dashboard.guard import beyond_loopback
    from ecu.tools.dashboard.server import serving

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    host, port = listener.getsockname()[:2]
    if beyond_loopback(settings, host) and not settings.token:
        raise InputError("with --allow-host, or --bind beyond loopback, others could read all data; give --token-file")
    async with serving(listener, settings):
        print(f"ready: http://{f'[{host}]' if ':' in host else host}:{port}/", flush=True)
        if not settings.token:
            print("Commands are off until --token-file is given.", flush=True)
        await stop.wait()
