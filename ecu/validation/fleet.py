"""The rules for a unit as one of a fleet: its name, its secret and its broker."""

import os
import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ecu.config import identity
from ecu.config.layers import values
from ecu.config.load import Loaded
from ecu.config.mqtt import MqttConfig
from ecu.config.per_vehicle import KEYS_WITH_PLACEHOLDERS
from ecu.config.uds import DEMO_SECRET
from ecu.model.errors import InputError
from ecu.validation.findings import Finding, choice, error, unreadable, warning

_SECRET_KEY = "uds.secret_file"
_TRANSIENT_MACHINE_ID = Path("/run/machine-id")  # systemd mounts it over a read-only /etc/machine-id
_KERNEL_COMMAND_LINE = Path("/proc/cmdline")
_LEAST_DISTINCT_BYTES = 5  # 16 random hex digits, the poorest secret by chance, have fewer once in two million


def findings(loaded: Loaded) -> Iterator[Finding]:
    for path, cause in loaded.unmade.items():
        loss = "cannot be unlocked" if path.name == identity.SECRET_FILE else "has a name that lasts for one run"
        yield warning("state_dir", f"cannot make {path}: {cause}; until a start can, the unit {loss}")
    for path in loaded.absent:
        yield choice("per_vehicle.optional_files", f"{path} does not exist, so the shared values apply in its place")
    yield from _names(loaded)
    yield from _shared_by_a_fleet(loaded)
    if loaded.config.mqtt:
        yield from _broker(loaded.config.mqtt)
    if loaded.config.board.kind == "linux":
        yield from _secrets(loaded)


def _names(loaded: Loaded) -> Iterator[Finding]:
    for location, value in values(loaded.config.model_dump(include={"unit", "uds", "mqtt"})):
        if (key := ".".join(location)) not in KEYS_WITH_PLACEHOLDERS:
            continue
        if unknown := re.search(r"\{.*\}", value or ""):
            yield error(key, f"{unknown[0]} is no placeholder; write {{first_start}} or {{machine_id}}")
        if str(identity.MACHINE_ID_FILE) in loaded.origins.get(key, "") and _machine_id_is_transient():
            yield error(key, "{machine_id} may change at each boot, as systemd could not store it; write {first_start}")


def _machine_id_is_transient() -> bool:
    with suppress(OSError):
        given = "systemd.machine_id=" in _KERNEL_COMMAND_LINE.read_text()
        return not given and identity.MACHINE_ID_FILE.samefile(_TRANSIENT_MACHINE_ID)
    return False


def _shared_by_a_fleet(loaded: Loaded) -> Iterator[Finding]:
    """A config that takes any value from the vehicle is meant for more than one."""
    config, shared = loaded.config, loaded.files[0].path
    common = {key for key, origin in loaded.origins.items() if origin == str(shared)}
    if not loaded.absent and loaded.origins.keys() <= common | {_SECRET_KEY}:
        return
    for key in sorted(common & {"unit", "mqtt.client_id"}) if config.mqtt else ():
        yield error(
            key,
            "is the same in every vehicle with this config, so the broker would mix them up; "
            "add {first_start} to it, or set it in a per-vehicle file",
        )
    secret = config.uds.secret_file
    if secret and _SECRET_KEY in common and secret.resolve().parent == shared.resolve().parent:
        yield error(
            _SECRET_KEY,
            "lies beside the shared config, so it unlocks every vehicle; "
            "move it to the factory partition, or leave the key out so that each unit makes its own",
        )


def _broker(mqtt: MqttConfig) -> Iterator[Finding]:
    from ecu.links.mqtt.credentials import check_credentials

    yield from unreadable("mqtt", lambda: check_credentials(mqtt))
    if not mqtt.encrypted and not mqtt.on_loopback:
        yield choice("mqtt.tls", f"whoever is on the way to {mqtt.host} can read and forge all traffic, and the login")
    if mqtt.max_qos == 0:
        yield choice("mqtt.max_qos", "at QoS 0 an event that the broker denies or misses can vanish")
    if mqtt.protocol == "3.1.1":
        yield choice("mqtt.protocol", "with MQTT 3.1.1 an event that the broker denies can vanish")
    if mqtt.commands:
        yield choice("mqtt.commands", "whoever the broker lets publish to the command topic can switch the picture")
    if mqtt.commands and mqtt.prefix.startswith("$aws/rules/"):
        yield error("mqtt.commands", "AWS lets nobody subscribe under $aws/rules; write false, or change mqtt.prefix")


def _secrets(loaded: Loaded) -> Iterator[Finding]:
    """The service's credential is judged by its source too, so that `check config` and the daemon agree."""
    config, mqtt = loaded.config, loaded.config.mqtt or MqttConfig()
    secret = config.uds.secret_file or identity.given_secret(loaded.files[0].path, starting=False)
    private = {_SECRET_KEY: secret, "mqtt.password_file": mqtt.password_file}
    private["mqtt.key_file" if mqtt.key_file else "mqtt.cert_file"] = mqtt.key_file or mqtt.cert_file
    trusted = {"mqtt.ca_file": mqtt.ca_file, "chipset.firmware_key_file": config.chipset.firmware_key_file}
    for key, path in private.items():
        if _mode(path) & (stat.S_IROTH | stat.S_IWOTH):
            yield error(key, f"every user can read or write {path}; give it to the daemon's group, and `chmod 640` it")
    for key, path in trusted.items():
        if _mode(path) & stat.S_IWOTH:
            yield error(key, f"every user can replace what {path} holds; `chmod 644` it")
    if path := next((each for each in (secret, identity.credential()) if each and os.access(each, os.R_OK)), None):
        yield from _guessable(path, reported=config.uds.secret_file is not None)


def _guessable(path: Path, *, reported: bool) -> Iterator[Finding]:
    """`reported` is set if the rules for diagnostics already say when this file holds no secret."""
    from ecu.links.uds.secret import read_secret

    try:
        secret = read_secret(path)
    except InputError as refusal:
        if not reported:
            yield error(_SECRET_KEY, str(refusal))
        return
    if secret == DEMO_SECRET or len(set(secret)) < _LEAST_DISTINCT_BYTES:
        yield error(_SECRET_KEY, f"anybody can guess the secret in {path}; make one with `openssl rand -hex 32`")


def _mode(path: Path | None) -> int:
    """0 for a file that cannot be looked at, which whoever reads it reports."""
    with suppress(OSError, ValueError):
        return path.stat().st_mode if path else 0
    return 0
