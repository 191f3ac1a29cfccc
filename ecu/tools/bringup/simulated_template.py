"""The config that `init --simulated` writes: the reference board, with all that it needs to run alone."""

import json
import socket
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ecu.config.can import DEFAULT_PORT, SERVER
from ecu.config.hardware import ControllerName
from ecu.config.reference import reference_settings
from ecu.tools.bringup.template import MQTT_EXAMPLE

_HOST = "127.0.0.1"
_START = """\
# dlp-ecu config for a simulated {name}. It runs as it stands: dlp-ecu run --config FILE
# docs/tutorial.md has the steps, and docs/config.md lists every key.
# For a real board, write a new file with `dlp-ecu init`. No value marked EXAMPLE may guard real hardware.

unit = "{unit}"  # this projector's name in topics and logs
state_dir = {state_dir}  # its stored data, and the socket through which `status` and `inject` reach it

[startup]
power = true  # show a picture without waiting for a request

[can]
interface = "{server}"  # the daemon serves a bus of its own over TCP, which `dlp-ecu diag` joins
host = "{host}"
port = {port}
channel = "can0"
sleep_after_s = 60  # fall silent this long after the unit is off and not needed, so that the bus can sleep
required = []  # a bench: without this line the unit stays off until a vehicle's frames arrive

[uds]
request_id = 0x7E0
reply_id = 0x7E8
# secret_file = "uds-secret"  # unlocks the unit; without it the first start makes one, which `dlp-ecu diag` finds

{mqtt}
# The simulator builds its board from the tables below. Put your own optics and LEDs there.
"""
_BOARD_NOTES = '# scenario = "hot-cabin"  # a world to play; `dlp-ecu simulate` lists them\n'
_NOT_EXAMPLES = ("board", "chipset", "picture")


def simulated_template(controller: ControllerName, unit: str, state_dir: str, can_port: int) -> str:
    start = _START.format(
        name=controller.upper(),
        unit=unit,
        state_dir=_value(state_dir),
        server=SERVER,
        host=_HOST,
        port=can_port,
        mqtt=MQTT_EXAMPLE,
    )
    tables = {name: table for name, table in _board(controller).items() if isinstance(table, dict)}
    return start + "".join(line for name, table in tables.items() for line in _lines(name, table))


def _board(controller: ControllerName) -> dict[str, Any]:
    """The reference board, with a second thermometer or with updates. Any path names a simulated thermometer."""
    if controller == "dlpc431":
        return reference_settings(controller, sensor={"ambient_input": "simulated"})
    return reference_settings(controller, chipset={"allow_firmware_update": True, "allow_unsigned_firmware": True})


def bus_port(asked: int | None) -> int:
    """0 is any free port. None is the usual one, unless another unit or the demo has it."""
    if asked:
        return asked
    for port in (DEFAULT_PORT, 0) if asked is None else (0,):
        with suppress(OSError), socket.create_server((_HOST, port)) as probe:
            return int(probe.getsockname()[1])
    return DEFAULT_PORT


def _lines(name: str, table: dict[str, Any]) -> Iterator[str]:
    mark = "" if name.split(".")[0] in _NOT_EXAMPLES else "  # EXAMPLE"
    yield f"\n[{name}]\n"
    yield from (f"{key} = {_value(value)}{mark}\n" for key, value in table.items() if not isinstance(value, dict))
    yield _BOARD_NOTES if name == "board" else ""
    for key, inner in table.items():
        if isinstance(inner, dict):
            yield from _lines(f"{name}.{key}", inner)


def _value(value: Any) -> str:
    """JSON writes text, numbers and arrays as TOML does."""
    return json.dumps(value, ensure_ascii=False)
