"""The rules for a unit as one of a fleet: its name, its secret and its broker."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ecu.config import identity
from ecu.config.layers import values
from ecu.config.load import Loaded
from ecu.config.mqtt import MqttConfig
from ecu.config.per_vehicle import KEYS_WITH_PLACEHOLDERS
from ecu.validation.findings import Finding, unreadable, warning

_SECRET_KEY = "uds.secret_file"
_TRANSIENT_MACHINE_ID = Path("/run/machine-id")  # systemd mounts it over a read-only /etc/machine-id
_KERNEL_COMMAND_LINE = Path("/proc/cmdline")


def fleet_warnings(loaded: Loaded) -> Iterator[str]:
    config = loaded.config
    for path in loaded.absent:
        yield f"{path} does not exist, so the shared values apply in its place"
    if (
        any(str(identity.MACHINE_ID_FILE) in origin for origin in loaded.origins.values())
        and _machine_id_is_transient()
    ):
        yield "{machine_id} may change at each boot, as systemd could not store the machine ID; use {first_start}"
    for location, value in values(config.model_dump(include={"uds", "mqtt"})):
        if (key := ".".join(location)) in KEYS_WITH_PLACEHOLDERS and (unknown := re.search(r"\{.*\}", value or "")):
            yield f"{key} keeps {unknown[0]} as it is; the placeholders are {{machine_id}} and {{first_start}}"
    shared = str(loaded.files[0].path)
    if any(loaded.origins[key] != shared for key in loaded.origins if key != _SECRET_KEY):
        named = config.mqtt and config.mqtt.client_id
        for key in ("unit", "mqtt.client_id") if named else ("unit",):
            if config.mqtt and loaded.origins[key] == shared:
                yield f"{key} is the same in every vehicle with this config, so they will be mixed up at the broker"
        secret = config.uds.secret_file
        if secret and loaded.origins[_SECRET_KEY] == shared and secret.parent == Path(shared).absolute().parent:
            yield f"{_SECRET_KEY} lies beside the shared config; if it is in the image, it unlocks every vehicle"
    if config.mqtt:
        yield from _broker_warnings(config.mqtt)


def _broker_warnings(mqtt: MqttConfig) -> Iterator[str]:
    if mqtt.max_qos == 0:
        yield "with mqtt.max_qos = 0 the broker cannot say that it denied an event, so one can vanish"
    elif mqtt.protocol == "3.1.1":
        yield 'with MQTT 3.1.1 an event that the broker denies can vanish; set mqtt.protocol = "5" if it speaks that'
    if mqtt.commands and mqtt.prefix.startswith("$aws/rules/"):
        yield "mqtt.commands cannot work: AWS lets nobody subscribe under $aws/rules"


def _machine_id_is_transient() -> bool:
    with suppress(OSError):
        given = "systemd.machine_id=" in _KERNEL_COMMAND_LINE.read_text()
        return not given and identity.MACHINE_ID_FILE.samefile(_TRANSIENT_MACHINE_ID)
    return False


def findings(loaded: Loaded) -> Iterator[Finding]:
    config = loaded.config
    for path, cause in loaded.unmade.items():
        loss = "cannot be unlocked" if path.name == identity.SECRET_FILE else "has a name that lasts for one run"
        yield warning("state_dir", f"cannot make {path}: {cause}; until a start can, the unit {loss}")
    if mqtt := config.mqtt:
        from ecu.links.mqtt.connection import check_credentials

        yield from unreadable("mqtt", lambda: check_credentials(mqtt))
    yield from (warning("unit", text) for text in fleet_warnings(loaded))
