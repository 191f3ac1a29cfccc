"""The IDs and the secret that a vehicle has of its own: from the machine ID, or made at the first start."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ecu.config.text import read_text
from ecu.config.uds import CREDENTIAL_NAME
from ecu.model.errors import InputError

MACHINE_ID_FILE = Path("/etc/machine-id")
SERVICE_CONFIGS = Path("/etc/dlp-ecu")
SERVICE_STATE = Path("/var/lib/dlp-ecu")  # the service keeps NAME.toml's data in the folder NAME
ID_FILE, SECRET_FILE = "first-start-id", "uds-secret"  # in the state directory
STATE_DIR_MODE = 0o750  # as the service has it; the stored data holds the VIN
NO_ID_YET = "pending"

_APP_ID = bytes.fromhex("7c1de0a54b2f4e6d9a38d1f0c5b6e294")  # every name made with it changes if this does
_NO_CREDENTIAL = b"none"  # what the unit file passes in place of a missing file; too short to serve as a secret


def machine_id() -> str:
    """The first half of what `systemd-id128 machine-id -a APP_ID` prints. The ID itself must stay off networks."""
    import hmac

    text = _read(MACHINE_ID_FILE) or ""
    if not re.fullmatch("[0-9a-f]{32}", text) or not int(text, 16):
        raise InputError(f"{MACHINE_ID_FILE} holds no machine ID")
    digits = hmac.digest(bytes.fromhex(text), _APP_ID, "sha256").hex()
    return f"{digits[:12]}4{digits[13:16]}"  # systemd marks it as a version 4 UUID


def first_start_id(folder: Path) -> str | None:
    text = _read(folder / ID_FILE)
    if text is not None and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,39}", text):
        raise InputError(f"{folder / ID_FILE} must hold up to 40 letters, digits, '_', '.' and '-', on one line")
    return text


def unsaved_id() -> str:
    """For one run on a disk that takes no ID. It is as long as a saved one, and no other vehicle has it."""
    return f"unsaved-{os.urandom(4).hex()}"


def credential() -> Path | None:
    """The secret that systemd has given this process."""
    if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
        with suppress(OSError), (path := Path(folder, CREDENTIAL_NAME)).open("rb") as file:
            return None if file.read(len(_NO_CREDENTIAL) + 1) == _NO_CREDENTIAL else path
    return None


def given_secret(config_file: Path, *, starting: bool) -> Path | None:
    """The secret that systemd gives the daemon. Other commands cannot ask systemd, and go by where the config lies."""
    if starting or config_file.absolute().parent != SERVICE_CONFIGS:
        return credential()
    source = SERVICE_CONFIGS / f"{config_file.stem}.{CREDENTIAL_NAME}"
    return source if exists(source) else None


def try_to_make(paths: Iterable[Path]) -> Iterator[tuple[Path, str]]:
    """Gives those that the disk refused, each with the cause."""
    for path in paths:
        try:
            make(path)
        except OSError as error:
            yield path, error.strerror or str(error)


def make(path: Path) -> None:
    """Writes random digits. Whenever the power goes, the file is either whole or absent."""
    size_bytes, mode = (32, 0o600) if path.name == SECRET_FILE else (8, 0o640)
    new = path.with_suffix(".new")
    path.parent.mkdir(STATE_DIR_MODE, parents=True, exist_ok=True)
    new.unlink(missing_ok=True)
    with open(new, "x", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        print(os.urandom(size_bytes).hex(), file=file, flush=True)
        os.fsync(file.fileno())
    new.rename(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def exists(path: Path) -> bool:
    """A file that may exist but cannot be looked at counts too, so that it is neither passed over nor replaced."""
    try:
        path.stat()
    except (OSError, ValueError) as error:
        return not isinstance(error, FileNotFoundError | NotADirectoryError)
    return True


def _read(path: Path) -> str | None:
    return read_text(path, 1024).strip() if exists(path) else None
