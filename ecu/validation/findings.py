"""What a rule of the validation can say about a config."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from ecu.model.errors import InputError


class Finding(NamedTuple):
    kind: Literal["error", "choice", "warning"]
    key: str  # such as "can.required"
    text: str

    def __str__(self) -> str:
        """A vehicle's file could hold a terminal's control codes, which are replaced."""
        return "".join(letter if letter.isprintable() else "?" for letter in f"{self.key}: {self.text}")


def error(key: str, text: str) -> Finding:
    """The config is refused. The text says what to write."""
    return Finding("error", key, text)


def choice(key: str, text: str) -> Finding:
    """The config asks for less protection in so many words. The text says what is given up."""
    return Finding("choice", key, text)


def warning(key: str, text: str) -> Finding:
    """A doubt about something that can do no harm."""
    return Finding("warning", key, text)


def unreadable(key: str, read: Callable[[], object]) -> list[Finding]:
    """For a file that the config names, and the code with which the daemon reads it."""
    try:
        read()
    except InputError as refusal:
        lines = (line.partition(": ") if line.startswith(key) else (key, "", line) for line in str(refusal).split("\n"))
        return [error(at, text) if text and " " not in at else error(key, at + gap + text) for at, gap, text in lines]
    return []
