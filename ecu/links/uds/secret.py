"""Finds the security access secret. The daemon and the tester read it the same way."""

import codecs
import logging
from contextlib import suppress
from pathlib import Path

from ecu.config.identity import credential
from ecu.config.uds import UdsConfig
from ecu.model.errors import InputError

log = logging.getLogger(__name__)

_MIN_BYTES, _MAX_BYTES = 16, 1024
_MAX_FILE_BYTES = 4 * _MAX_BYTES


def load_secret(config: UdsConfig) -> bytes | None:
    """None if there is neither a file in the config nor a systemd credential. Raises InputError."""
    path = config.secret_file or credential()
    return None if path is None else read_secret(path)


def secret_or_none(config: UdsConfig) -> bytes | None:
    """For a unit that is running: a file that has gone bad since the validation leaves it locked."""
    try:
        return load_secret(config)
    except InputError as error:
        log.error("%s; the unit cannot be unlocked", error)
        return None


def read_secret(path: Path) -> bytes:
    secret = _content(path)
    if not _MIN_BYTES <= len(secret) <= _MAX_BYTES:
        raise InputError(
            f"secret file {path}: a secret has {_MIN_BYTES} to {_MAX_BYTES} bytes; make one with `openssl rand -hex 32`"
        )
    return secret


def _content(path: Path) -> bytes:
    """One line of text counts without what an editor puts around it. Anything else counts byte for byte."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"secret file {path}: {(error.strerror or str(error)).lower()}") from None
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    with suppress(UnicodeError):
        line = data.decode("utf-16" if wide else "utf-8-sig").strip()
        if line.isprintable() and len(data) < _MAX_FILE_BYTES:
            return line.encode()
    return data
