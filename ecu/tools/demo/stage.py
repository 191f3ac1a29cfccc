"""Sets up all that `demo` needs, runs the daemon in it, and says what to try."""

import asyncio
import shlex
import signal
import socket
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ecu.config import Config
from ecu.config.can import DEFAULT_PORT, SERVER
from ecu.config.hardware import ControllerName
from ecu.config.mqtt import BrokerConfig
from ecu.config.reference import reference_settings
from ecu.config.uds import DEMO_SECRET
from ecu.linux.logs import setup_logging
from ecu.model.errors import InputError, Refused
from ecu.sim.scenario import load_scenario
from ecu.tools.dashboard.settings import DEFAULT_HTTP_PORT, PortBusy, Settings, broker_at, listen
from ecu.tools.demo import child

_HOST = "127.0.0.1"
_DEFAULT_MQTT_PORT = 1883
_FILM_WORLD, _MILD_WORLD = (Path(__file__).with_name(name) for name in ("film-world.toml", "world.toml"))
# About what `tune` finds in the film's world.
_TUNED = {"measured": True, "sink_k_per_w": 3.0, "sink_j_per_k": 21.0, "die_s": 2.5, "slowest_die_s": 2.5}
_ANY_BROKER: dict[str, Any] = {"protocol": "3.1.1", "tls": False}  # amqtt has no MQTT 5, and the demo no login
_GET_TOOLS = 'run `pip install ".[tools]"` in the dlp-ecu checkout'


@dataclass(frozen=True)
class Options:
    chipset: ControllerName
    scenario: str | None
    state_dir: Path | None
    can_port: int | None
    mqtt_port: int | None
    broker: str | None
    http_port: int | None


@dataclass
class _Stage:
    """What came of the options."""

    can_port: int = 0
    broker: BrokerConfig | None = None
    http_port: int | None = None
    notes: list[str] = field(default_factory=list)

    def listen(self, asked: int | None, default: int, option: str) -> socket.socket:
        if asked is not None:
            return listen(_HOST, asked, option)
        try:
            return listen(_HOST, default, option)
        except PortBusy:
            listener = listen(_HOST, 0, option)
            self.notes.append(f"Port {default} is in use, so this demo has {option} {listener.getsockname()[1]}.")
            return listener


def run_demo(options: Options) -> None:
    if options.broker is not None and options.mqtt_port is not None:
        raise InputError("--mqtt-port is the embedded broker's, which --broker replaces; give one of them")
    if options.scenario is not None:
        load_scenario(options.scenario)  # refuse a bad one before anything starts
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # until the daemon takes over, nothing is powered
    setup_logging()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        stage, children = _set_stage(options, stack)
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dlp-ecu-demo-")))
        config = _config(options, stage, scratch)
        from ecu.daemon import serve  # while the children load

        if not all(process.serves() for process in children):
            raise Refused("the broker or the dashboard did not start; the cause is above")
        asyncio.run(serve(config, on_ready=lambda: _greet(config, stage)))


def _set_stage(options: Options, stack: ExitStack) -> tuple[_Stage, list[child.Child]]:
    stage = _Stage(broker=None if options.broker is None else broker_at(options.broker, **_ANY_BROKER))
    children = []
    with stage.listen(options.can_port, DEFAULT_PORT, "--can-port") as reserved:  # the daemon binds it again
        stage.can_port = reserved.getsockname()[1]
        if stage.broker is None and find_spec("amqtt"):
            listener = stage.listen(options.mqtt_port, _DEFAULT_MQTT_PORT, "--mqtt-port")
            stage.broker = BrokerConfig(host=_HOST, port=listener.getsockname()[1], **_ANY_BROKER)
            children.append(stack.enter_context(child.started("broker", listener)))
        if stage.broker is None:
            stage.notes.append(f"No MQTT and no dashboard: amqtt is missing. Give --broker, or {_GET_TOOLS}.")
        elif missing := [name for name in ("aiohttp", "prometheus_client") if not find_spec(name)]:
            stage.notes.append(f"No dashboard without {' and '.join(missing)}: {_GET_TOOLS}.")
        else:
            listener = stage.listen(options.http_port, DEFAULT_HTTP_PORT, "--http-port")
            stage.http_port = listener.getsockname()[1]
            settings = Settings(broker=stage.broker, demo=True).model_dump_json()
            children.append(stack.enter_context(child.started("dashboard", listener, settings)))
    return stage, children


def _config(options: Options, stage: _Stage, scratch: Path) -> Config:
    secret_file = scratch / "uds-secret"
    secret_file.write_bytes(DEMO_SECRET)
    return Config.model_validate(
        reference_settings(
            options.chipset,
            state_dir=(options.state_dir or scratch).absolute(),
            startup={"power": True},
            chipset=dict.fromkeys(("allow_firmware_update", "allow_unsigned_firmware"), options.chipset != "dlpc431"),
            can={"interface": SERVER, "port": stage.can_port, "required": [], "sleep_after_s": "never"},
            uds={"secret_file": secret_file},
            mqtt=stage.broker and stage.broker.model_dump() | {"commands": True},
            **_world(options.chipset, options.scenario),
        )
    )


def _world(chipset: ControllerName, scenario: str | None) -> dict[str, Any]:
    """The other boards' DMDs are rated for less heat than the film's cabin has."""
    if scenario is None and chipset == "dlpc431":
        return {"board": {"scenario": str(_FILM_WORLD), "report_picture": True}, "thermal": _TUNED}
    return {"board": {"scenario": scenario or str(_MILD_WORLD)}}


def _greet(config: Config, stage: _Stage) -> None:
    controller, state_dir = config.chipset.controller, shlex.quote(str(config.state_dir))
    places = [f"CAN {_HOST}:{stage.can_port}"]
    tries = {}
    if stage.http_port:
        places.append(f"dashboard http://{_HOST}:{stage.http_port}/")
        tries["Start here: watch the light"] = f"http://{_HOST}:{stage.http_port}/#/unit/{config.unit}"
    if stage.broker:
        host, port = stage.broker.endpoint
        places.insert(1, f"MQTT {stage.broker.address}")
        tries["Watch the telemetry"] = f"mosquitto_sub -h {host} -p {port} -t 'dlp/#' -v"
    if find_spec("udsoncan"):
        tries["Read it as a tester would"] = f"dlp-ecu diag --port {stage.can_port} read"
    tries["Ask what it is doing, and why"] = f"dlp-ecu status --state-dir {state_dir}"
    tries["Show a test pattern"] = f"dlp-ecu picture test grid --state-dir {state_dir}"
    if find_spec("scipy"):
        tries["Measure its cooling (20 min)"] = f"dlp-ecu tune --state-dir {state_dir} --out thermal.toml"
    tries["Join the CAN bus from Python"] = (
        f'can.Bus(interface="socketcand", host="{_HOST}", port={stage.can_port}, channel="can0", tcp_tune=True)'
    )
    notes = list(stage.notes)
    if config.board.scenario == str(_FILM_WORLD):
        notes.append(
            "A film plays in a cabin at 75 °C, on a measured board whose head unit reports the picture's level."
        )
        notes.append("Within a minute the heat limits the light, which stays steady.")
    if controller != "dlpc431":
        notes.append(f"The limits of this {controller} board are examples. Take yours from your DMD's data sheet.")
    lines = [
        f"ready: simulated {controller}, {', '.join(places)}",
        *notes,
        "",
        *(f"  {what:32}{how}" for what, how in tries.items()),
        "",
        f"The unit's data is in {state_dir}. Ctrl-C parks the DMD and stops.",
    ]
    print("\n".join(lines) + "\n", end="", flush=True)  # one write, as a script may hang up after the first line
