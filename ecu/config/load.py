"""Reads a TOML file into a model, or says which file and key are wrong."""

import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from ecu.config import Config
from ecu.errors import InputError
from ecu.text import read_text

Model = TypeVar("Model", bound=BaseModel)


def load_toml(path: Path, model: type[Model]) -> Model:
    try:
        return model.model_validate(tomllib.loads(read_text(path)), context={"folder": path.absolute().parent})
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {problem}" for problem in problems(error, model))) from None


def problems(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """One line for each mistake: the key, then the cause."""
    return [f"{'.'.join(map(str, item['loc']))}: {item['msg']}" for item in error.errors()]


def load_config(path: Path) -> Config:
    return load_toml(path, Config)
