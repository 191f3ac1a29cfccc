"""The one validation that `run`, `check config`, `probe` and the installer share. It opens no device and no socket."""

from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from ecu.config.load import Loaded, load_layers
from ecu.model.errors import InputError
from ecu.validation.board import STILL_AN_EXAMPLE
from ecu.validation.findings import Finding


class Validated(NamedTuple):
    loaded: Loaded
    choices: list[str]  # of less protection
    warnings: list[str]


def validate(path: Path, *, starting: bool = False, unfinished: bool = False) -> Validated:
    """Raises InputError with every mistake that it can find. Only the daemon passes `starting`.

    An `unfinished` config may lack what a probe finds out, and keep examples for what a probe does not use.
    """
    loaded = load_layers(path, starting=starting, to_run=not unfinished)
    topics = ["board", "chips", "leds", "firmware", "fleet", *(["can", "diagnostics"] if loaded.config.can else [])]
    found = [each for topic in topics for each in _findings(topic, loaded)]
    errors = defaultdict(list)
    for each in found:
        if each.kind == "error" and not (unfinished and _can_wait(each)):
            errors[tuple(each.key.split("."))].append(str(each).removeprefix(f"{each.key}: "))
    if errors:
        raise InputError("\n".join(loaded.placed([(key, "; ".join(texts)) for key, texts in errors.items()])))
    return Validated(loaded, *([str(each) for each in found if each.kind == kind] for kind in ("choice", "warning")))


def _can_wait(mistake: Finding) -> bool:
    return mistake.key == "chipset.dmd_id" or (
        mistake.text == STILL_AN_EXAMPLE and not mistake.key.startswith("board.")
    )


def _findings(topic: str, loaded: Loaded) -> Iterator[Finding]:
    """A topic's libraries are loaded only for a config that needs them."""
    yield from import_module(f"{__name__}.{topic}").findings(loaded)
