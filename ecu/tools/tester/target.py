"""Which unit `diag` talks to: a config's, changed by options, or else the demo."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ValidationError

from ecu.config.can import CanConfig
from ecu.config.explain import shorten
from ecu.config.identity import given_secret
from ecu.config.load import load_config, problems
from ecu.config.uds import UdsConfig
from ecu.links.uds.numbering import Numbering
from ecu.model.errors import InputError, Refused
from ecu.tools.tester.names import OURS

if TYPE_CHECKING:
    from ecu.tools.tester.client import Tester

Model = TypeVar("Model", bound=BaseModel)

_ID_KEYS = ("request_id", "reply_id")


class Target:
    """`options` are those of `diag`, by name. Raises InputError."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = {key: value for key, value in options.items() if value is not None}
        self._config = load_config(Path(self._options["config"])) if "config" in self._options else None
        self.unit = Numbering(self._config) if self._config else OURS

    @contextmanager
    def tester(self) -> Iterator["Tester"]:
        """The unit is locked again afterwards."""
        from ecu.tools.tester.client import Tester
        from ecu.tools.tester.connection import open_client

        bus, uds = self._settings()
        with open_client(bus, uds, self._options["timeout"]) as client:
            tester = Tester(client, uds.secret_file, self.unit)
            try:
                yield tester
            except KeyboardInterrupt:
                tester.leave()
                raise
            finally:
                with suppress(Refused):
                    tester.lock()

    def _settings(self) -> tuple[CanConfig, UdsConfig]:
        options, config = self._options, self._config
        bus: dict[str, Any] = {"interface": "socketcand"}
        uds: dict[str, Any] = {}
        if config is not None:
            if config.can is None:
                raise InputError(f"{options['config']}: without [can], the unit has no diagnostics")
            bus = config.can.model_dump(exclude_unset=True)
            uds = config.uds.model_dump(exclude_unset=True, exclude={"maker"})
            uds["secret_file"] = config.uds.secret_file or given_secret(Path(options["config"]), starting=False)
        bus |= {key: options[key] for key in ("interface", "channel", "host", "port", "fd") if key in options}
        if options.get("channel", "").isdecimal():
            bus["channel"] = int(options["channel"])  # as Vector's and Kvaser's drivers want it
        if rates := {key: options[key] for key in ("bitrate", "data_bitrate") if key in options}:
            bus["options"] = bus.get("options", {}) | rates
        uds |= {key: _can_id(key, options[key]) for key in _ID_KEYS if key in options}
        uds |= {key: options[key] for key in ("extended_ids", "secret_file") if key in options}
        if any(uds.get(key, 0) > 0x7FF for key in _ID_KEYS):
            uds.setdefault("extended_ids", True)
        return _validated(CanConfig, bus), _validated(UdsConfig, uds)


def _can_id(key: str, text: str) -> int:
    try:
        return int(text, 16)
    except ValueError:
        raise InputError(f"--{key.replace('_', '-')} takes hex, such as 7E0, not '{shorten(text)}'") from None


def _validated(model: type[Model], settings: dict[str, Any]) -> Model:
    try:
        return model.model_validate(settings)
    except ValidationError as error:
        raise InputError("; ".join(problems(error, model))) from None
