"""Reads a TOML file into a model, and a config with its layers, or says which file, line and key are wrong."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from ecu.config import Config, identity
from ecu.config.base import Section
from ecu.config.layers import Layers, is_layered
from ecu.config.per_vehicle import PerVehicleConfig
from ecu.config.required import Missing, missing_anywhere, missing_to_run
from ecu.config.schema import Location, children, choices, leaves, options
from ecu.config.text import decode_file
from ecu.config.toml import parse_toml
from ecu.model.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
Mistake = tuple[Location, str]


class _File(NamedTuple):
    path: Path
    text: str
    data: dict[str, Any]
    mistakes: dict[Location, str]  # those that the model would not notice


class Loaded(NamedTuple):
    config: Config
    origins: dict[str, str]  # by key, for the values that may be a vehicle's own
    files: list[_File]  # the shared config, then its layers
    absent: list[Path]  # optional layers
    unmade: dict[Path, str]  # what this start could not write, and why

    def placed(self, mistakes: list[Mistake]) -> list[str]:
        """Each as a line that starts with the file and line at fault."""
        return _placed(self.files, mistakes)


def load_config(path: Path, *, starting: bool = False) -> Config:
    """Only the daemon passes `starting`, which makes the ID and the secret of a first start."""
    return load_layers(path, starting=starting).config


def load_layers(
    path: Path, *, starting: bool = False, to_run: bool = False, unmade: dict[Path, str] | None = None
) -> Loaded:
    """With `to_run`, a refusal also names what a real board needs in order to run."""
    files = [shared := _read(path, Config)]
    layers = Layers(path, shared.data)
    absent = []
    if "per_vehicle" in layers.data:
        own = _validate(_Head, {"per_vehicle": layers.data.pop("per_vehicle")}, files).per_vehicle
        absent = [each for each in own.optional_files if not identity.exists(each)]
        for layer_path in (*own.files, *(each for each in own.optional_files if each not in absent)):
            if not identity.exists(layer_path):
                cause = f"{layer_path} does not exist; has the factory written it, and is its partition mounted?"
                raise InputError("\n".join(_placed(files, [(("per_vehicle", "files"), cause)])))
            files.append(layer := _read(layer_path, Config))
            if not layer.data:  # as a power cut leaves a file that was being written
                raise InputError(f"{layer_path}: sets nothing; write it again")
            layer.mistakes.update(layers.add(layer_path, layer.data))
        layers.data["per_vehicle"] = own
    layers.fill_placeholders(starting=starting)
    layers.find_secret(starting=starting)
    missing = [*missing_anywhere(layers.data), *(missing_to_run(layers.data) if to_run else ())]
    config = _validate(Config, layers.data, files, missing)
    if starting and layers.unmade and unmade is None:
        return load_layers(path, starting=True, unmade=dict(identity.try_to_make(layers.unmade)))
    return Loaded(config, layers.origins, files, absent, unmade or {})


def load_toml(path: Path, model: type[Model]) -> Model:
    file = _read(path, model)
    return _validate(model, file.data, [file])


class _Head(Section):
    """What must be valid before the layers can be read."""

    per_vehicle: PerVehicleConfig


def _read(path: Path, model: type[BaseModel]) -> _File:
    text, guessed = decode_file(path)
    try:
        data = parse_toml(text)
        mistakes = dict(_coercions(data, options(model)))
        found = list(leaves(data))  # a file that is too deep for this is too deep for what follows
    except (ValueError, RecursionError) as error:  # TOMLDecodeError is a ValueError, as is a number of 5000 digits
        from ecu.config.explain import syntax_problem

        advice = "; the file is also not in UTF-8, which may be the cause" if guessed else ""
        raise InputError(f"{path}:{syntax_problem(error, text)}{advice}") from None
    for location, value in found if guessed else ():
        if isinstance(value, str) and not value.isascii() and location[-1] != "description":
            mistakes[location] = "has letters in an unknown code page; save the file as UTF-8"
    return _File(path, text, data, mistakes)


def _validate(model: type[Model], data: dict[str, Any], files: list[_File], missing: Sequence[Missing] = ()) -> Model:
    try:
        result = model.model_validate(data, context={"folder": files[0].path.absolute().parent})
    except ValidationError as error:
        from ecu.config.explain import causes

        mistakes = [(at, cause) for at, cause in causes(error, model) if at or not missing]  # those name them too
        mistakes += [(tuple(key.split(".")), advice) for key, advice in missing]
        raise InputError("\n".join(_placed(files, mistakes))) from None
    if any(file.mistakes for file in files):
        raise InputError("\n".join(_placed(files, [])))
    return result


def _placed(files: list[_File], mistakes: list[Mistake]) -> list[str]:
    """These and the files' own. A value is blamed on the last of the files that come nearest to setting it."""
    from ecu.config.explain import in_file

    by_file = [dict(file.mistakes) for file in files]
    for location, cause in mistakes:
        depths = [(_depth(file.data, location), index) for index, file in enumerate(files)]
        depth, index = max(depths)
        by_file[index if depth and is_layered(location) else 0].setdefault(location, cause)
    return [
        line
        for file, found in zip(files, by_file, strict=True)
        if found
        for line in in_file(file.path, file.text, list(found.items()))
    ]


def _depth(data: Any, location: Location) -> int:
    """How many of the location's first keys the data has."""
    if not location or not isinstance(data, dict) or location[0] not in data:
        return 0
    return 1 + _depth(data[location[0]], location[1:])


def problems(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """One short line for each of the first mistakes: the key, then the cause."""
    from ecu.config.explain import causes, listed

    return listed(causes(error, model))


def coercions(data: Any, model: type[BaseModel]) -> list[str]:
    """Like `problems`, for the values that the model would take by changing their type, such as true for 1.0."""
    from ecu.config.explain import listed

    return listed(list(_coercions(data, options(model))))


def _coercions(value: Any, allowed: list[Any], location: Location = ()) -> Iterator[Mistake]:
    # pydantic's strict mode is no help here: it also refuses text for a path and an array for a tuple.
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            if inner_allowed := children(allowed, key):
                yield from _coercions(inner, inner_allowed, (*location, key))
        return
    kinds = {kind for kind in allowed if isinstance(kind, type)} | {type(choice) for choice in choices(allowed)}
    if value is None or type(value) in kinds:
        return
    if kinds == {bool}:
        yield location, "must be true or false, without quotes"
    elif kinds & {int, float} and isinstance(value, bool):
        yield location, f"must be a number, not {str(value).lower()}"
    elif kinds & {int, float} and isinstance(value, str) and _is_number(value):
        yield location, "must be a number, without quotes"


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
