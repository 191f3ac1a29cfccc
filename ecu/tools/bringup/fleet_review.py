"""What `check config` says of a unit as one of a fleet: where its own values come from."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecu.config.layers import values
from ecu.config.load import Loaded

_SECRET_KEY = "uds.secret_file"


@dataclass(frozen=True, slots=True)
class Origin:
    key: str
    value: Any  # never the secret itself
    origin: str


def origins(loaded: Loaded) -> list[Origin]:
    """Name, serial number and secret; with layers, also every other value that a vehicle may have of its own."""
    config, known = loaded.config, loaded.origins
    secret = str(config.uds.secret_file) if config.uds.secret_file else None
    rows = [
        Origin("unit", config.unit, known["unit"]),
        Origin(
            "uds.serial_number",
            config.uds.serial_number or config.unit,
            known.get("uds.serial_number", "the unit's name"),
        ),
        Origin(_SECRET_KEY, secret, known.get(_SECRET_KEY, "nowhere, so the unit cannot be unlocked")),
    ]
    if len(loaded.files) > 1:
        in_force = {".".join(location): value for location, value in values(config.model_dump(mode="json"))}
        shown = {row.key for row in rows}
        rows += [Origin(key, in_force.get(key), known[key]) for key in sorted(known) if key not in shown]
    return rows


def origin_lines(path: Path, rows: list[Origin]) -> Iterator[str]:
    shown = [f"{len(row.value)} items" if isinstance(row.value, list) else row.value for row in rows]
    settings = [row.key if value is None else f"{row.key} = {value}" for row, value in zip(rows, shown, strict=True)]
    width = min(max(map(len, settings)), 44)
    yield "Where the values come from:"
    for setting, row in zip(settings, rows, strict=True):
        yield f"  {setting:{width}}  from {row.origin}"
    yield f"  Every other value is from {path}, or is the default."
