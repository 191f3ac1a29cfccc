"""Lays what is a vehicle's own over a shared config, and remembers where each value came from."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ecu.config import identity
from ecu.config.per_vehicle import KEYS_WITH_PLACEHOLDERS, LAYERED_KEYS
from ecu.config.schema import Location
from ecu.model.errors import InputError

_SECRET_KEY = "uds.secret_file"


def is_layered(location: Location) -> bool:
    return any(".".join(map(str, location[:end])) in LAYERED_KEYS for end in (1, 2))


def values(table: dict[str, Any], location: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Tables are layered key by key. Anything else, such as a curve, is one value."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from values(value, (*location, key))
        else:
            yield (*location, key), value


class Layers:
    """The settings before they are validated."""

    def __init__(self, path: Path, shared: dict[str, Any]) -> None:
        self.data = dict(shared)
        self.origins = {".".join(location): str(path) for location, _ in values(shared) if is_layered(location)}
        self.unmade: list[Path] = []  # what a first start has yet to make
        self._path = path

    def add(self, path: Path, layer: dict[str, Any]) -> Iterator[tuple[Location, str]]:
        """Gives the layer's mistakes."""
        for location, value in values(layer):
            if not is_layered(location):
                yield location, f"is not a vehicle's own; this file may set only {', '.join(LAYERED_KEYS)}"
            elif location[0] == "mqtt" and "mqtt" not in self.data:
                yield location, f"needs an [mqtt] table in {self._path}"
            else:
                is_path = location[-1].endswith("_file") and isinstance(value, str)
                self._set(location, str(path.parent / value) if is_path else value, str(path))

    def fill_placeholders(self, *, starting: bool) -> None:
        stand_in = identity.unsaved_id() if starting else identity.NO_ID_YET
        for key in KEYS_WITH_PLACEHOLDERS:
            if not isinstance(text := self._get(key), str):
                continue
            origin = self.origins[key]
            try:
                if "{machine_id}" in text:
                    text = text.replace("{machine_id}", identity.machine_id())
                    origin += f" and {identity.MACHINE_ID_FILE}"
                if "{first_start}" in text:
                    folder = self._state_dir(starting)
                    if folder is None and starting:
                        raise InputError("{first_start} needs a state_dir, unless systemd provides $STATE_DIRECTORY")
                    folder = folder or identity.SERVICE_STATE / self._path.stem
                    made = identity.first_start_id(folder)
                    text = text.replace("{first_start}", made or stand_in)
                    origin += f" and {self._of_first_start(folder / identity.ID_FILE, made is not None)}"
            except InputError as error:
                raise InputError(f"{self.origins[key]}: {key}: {error}") from None
            self._set(tuple(key.split(".")), text, origin)

    def find_secret(self, *, starting: bool) -> None:
        """A file that the config names comes first, then one that systemd passes, then that of the first start."""
        if self._get(_SECRET_KEY) is not None:
            return
        if given := identity.given_secret(self._path, starting=starting):
            self.origins[_SECRET_KEY] = f"{given}, which systemd passes to the daemon"
        elif folder := self._state_dir(starting):
            made = identity.exists(path := folder / identity.SECRET_FILE)
            self.origins[_SECRET_KEY] = self._of_first_start(path, made)
            if made and (starting or os.access(path, os.R_OK)):  # those who may not read it can still use the config
                self._set(("uds", "secret_file"), str(path), self.origins[_SECRET_KEY])

    def _of_first_start(self, path: Path, made: bool) -> str:
        if not made and path not in self.unmade:
            self.unmade.append(path)
        return f"{path}, made at the first start" if made else f"{path}, which the first start will make"

    def _state_dir(self, starting: bool) -> Path | None:
        if isinstance(folder := self.data.get("state_dir"), str):
            return self._path.absolute().parent / folder
        if folders := os.environ.get("STATE_DIRECTORY"):
            return Path(folders.split(":")[0]).absolute()
        of_service = not starting and self._path.absolute().parent == identity.SERVICE_CONFIGS
        return identity.SERVICE_STATE / self._path.stem if of_service else None

    def _get(self, key: str) -> Any:
        found: Any = self.data
        for name in key.split("."):
            found = found.get(name) if isinstance(found, dict) else None
        return found

    def _set(self, location: tuple[str, ...], value: Any, origin: str) -> None:
        table = self.data
        for name in location[:-1]:
            if not isinstance(inner := table.get(name, {}), dict):
                return  # a mistake in a lower layer, which validation will name
            table[name] = dict(inner)  # a copy, so that the shared file's data stays as it was read
            table = table[name]
        table[location[-1]] = value
        self.origins[".".join(location)] = origin
