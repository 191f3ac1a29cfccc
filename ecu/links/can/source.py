"""Turns the vehicle maker's file into text, and has it read once."""

import re
from contextlib import suppress
from functools import lru_cache
from hashlib import blake2b
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from dbc.model import DbcError, Description
from ecu.config.can import CanConfig
from ecu.config.text import decode_file
from ecu.model.errors import InputError

MAX_DBC_BYTES = 8 << 20
_CODE_PAGES = ("gb18030", "cp932", "cp949", "big5", "cp1251", "cp1250")


class Source(NamedTuple):
    description: Description
    assumed: str | None  # the code page, if neither the file nor the config names one and nothing proves it


def read_source(settings: CanConfig) -> Source:
    """It can take seconds, so the validation and the daemon share one result."""
    path = settings.dbc
    assert path is not None
    entries = settings.signals.values()
    words = [word for each in entries for word in (each.signal, *each.values, *each.values.values())]
    words += [word for each in entries for word in each.not_available or ()]
    foreign = frozenset(part for word in words for part in str(word).split(".") if not part.isascii())
    try:
        digest = blake2b(_bytes(path)).digest()
        return _read(path, digest, settings.encoding, frozenset(each.signal for each in entries), foreign)
    except DbcError as error:
        raise InputError(f"can.dbc: {path}: {error}") from None
    except InputError as error:
        raise InputError(f"can.dbc: {error}") from None


def _bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_DBC_BYTES + 1)
    except (OSError, ValueError):
        return b""  # `decode_file` says why


@lru_cache(maxsize=1)
def _read(path: Path, digest: bytes, encoding: str | None, names: frozenset[str], foreign: frozenset[str]) -> Source:
    from dbc.formats import read

    text, guessed = decode_file(path, MAX_DBC_BYTES)
    if guessed and not encoding and (declared := re.match(r"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", text)):
        with suppress(LookupError, ValueError):
            text, guessed = _decoded(path, declared[1]), False
    if encoding:
        text, guessed = _decoded(path, encoding), False
    elif guessed and foreign:
        # The labels that the config spells out prove the code page in which they are all found.
        for candidate in chain([text], (_decoded(path, page) for page in _CODE_PAGES)):
            if all(word in candidate for word in foreign):
                text, guessed = candidate, False
                break
    return Source(read(text, names), "Windows-1252" if guessed else None)


def _decoded(path: Path, encoding: str) -> str:
    return re.sub(r"\r+\n?", "\n", _bytes(path).decode(encoding, "replace")).strip("\ufeff\0\x1a")
