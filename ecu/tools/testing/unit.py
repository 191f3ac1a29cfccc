"""A daemon on a simulated board, in a process of its own, and the calls that a test makes to it."""

import asyncio
import pickle
import select
import subprocess
import sys
from collections.abc import Coroutine, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ecu.client import Json, Projector
from ecu.config import Config, identity
from ecu.config.can import SERVER
from ecu.config.load import load_config, problems
from ecu.model.errors import InputError, Refused
from ecu.tools.bringup.simulated_template import bus_port

_START_S, _STOP_S = 60, 20


class SimulatedUnit:
    """The calls of `ecu.client.Projector` that a test needs most, without await. `projector` has them all."""

    def __init__(self, config: Config) -> None:
        assert config.state_dir is not None
        self.config = config
        self.projector = Projector(config.state_dir)

    def status(self) -> Json:
        return _finish(self.projector.status())

    def light(self, *, power: bool | None = None, brightness_pct: float | None = None) -> Json:
        return _finish(self.projector.light(power=power, brightness_pct=brightness_pct))

    def inject(self, fault: str | None = None, **conditions: float) -> Json:
        return _finish(self.projector.inject(fault, **conditions))

    def wait_for(self, state_or_code: str, timeout_s: float = 30.0) -> Json:
        __tracebackhide__ = True
        try:
            return _finish(self.projector.wait_for(state_or_code, timeout_s))
        except Refused as error:
            raise error.with_traceback(None) from None  # pytest then shows the test's line, and the reason

    def perform(self, operation: str, /, **arguments: Any) -> Json:
        return _finish(self.projector.perform(operation, **arguments))


def _finish(call: Coroutine[Any, Any, Json]) -> Json:
    """In a thread, so that an async test can call too."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, call).result()


def bench_config(path: Path, state_dir: Path, changes: Iterable[Mapping[str, Any]]) -> Config:
    """The user's config, cut off from all that is real: its devices, bus, broker, stored data and secret."""
    identity.make(secret_file := state_dir / identity.SECRET_FILE)
    bench = {
        "state_dir": state_dir,
        "board": {"kind": "simulated", "i2c": None},
        "can": {"interface": SERVER, "channel": "can0", "host": "127.0.0.1", "port": bus_port(0), "options": {}},
        "uds": {"secret_file": secret_file},
    }
    settings = _given(load_config(path)) | {"mqtt": None}
    if settings.get("can") is None:  # the bus is only the test's, so no vehicle is on it
        settings["can"] = {"required": [], "sleep_after_s": "never"}
    for change in (*changes, bench):
        settings = _merged(settings, change)
    try:
        return Config.model_validate(settings, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise InputError(f"{path}, with the dlp marker's changes: {'; '.join(problems(error, Config))}") from None


def _given(section: BaseModel) -> dict[str, Any]:
    return {key: getattr(section, key) for key in section.model_fields_set}


def _merged(before: Any, change: Any) -> Any:
    if not isinstance(change, Mapping) or not change:
        return change
    table = _given(before) if isinstance(before, BaseModel) else before if isinstance(before, dict) else {}
    return table | {key: _merged(table.get(key), value) for key, value in change.items()}


@contextmanager
def running(config: Config) -> Iterator[SimulatedUnit]:
    """The daemon logs to our standard error. Raises Refused if it fails, or if the board has seen a rule broken."""
    command = [sys.executable, "-P", "-m", f"{__package__}.daemon"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as daemon:
        assert daemon.stdin is not None and daemon.stdout is not None
        try:
            pickle.dump(config, daemon.stdin)
            daemon.stdin.flush()
            answered = select.select([daemon.stdout], [], [], _START_S)[0]
            if (answer := daemon.stdout.readline().decode().strip() if answered else "") != "ready":
                raise Refused(f"the simulated unit did not start: {answer or 'see its log'}")
            unit = SimulatedUnit(config)
            yield unit
            if broken := unit.inject()["broken_rules"]:
                raise Refused(f"the simulated board saw a hardware rule broken: {'; '.join(broken)}")
        finally:
            daemon.terminate()
            try:
                daemon.wait(_STOP_S)
            finally:
                daemon.kill()
