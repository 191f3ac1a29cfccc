"""The one place that turns a user's file into text."""

from pathlib import Path

from ecu.errors import InputError


def read_text(path: Path, max_bytes: int = 1 << 20) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise InputError(f"{path}: larger than {max_bytes} bytes")
        return data.decode("utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: {error}") from None
