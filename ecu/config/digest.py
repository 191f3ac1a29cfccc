"""A hash of the config in force, by which a workshop or a back end tells whether a unit has the settings it should."""

import hashlib
import json
from typing import Any

from ecu.config import Config

_OF_ONE_UNIT: dict[str, Any] = {
    "unit": True,
    "state_dir": True,
    "per_vehicle": True,
    "uds": {"serial_number", "secret_file"},
    "mqtt": {"client_id", "username", "password_file", "cert_file", "key_file"},
}


def config_hash(config: Config) -> str:
    """The SHA-256, in hex, of every setting, whether it was written or is a default.

    Comments, order and the split into files do not count. A unit's own name and credentials are left out, so that a
    fleet with equal settings has one hash. A file that the config names counts by its path.
    """
    settings = config.model_dump(exclude=_OF_ONE_UNIT)
    return hashlib.sha256(json.dumps(settings, sort_keys=True, default=_plain).encode()).hexdigest()


def _plain(value: Any) -> Any:
    return sorted(value) if isinstance(value, set | frozenset) else str(value)
