"""Prints docs/config.md, from the models: `python -m ecu.tools.bringup.config_reference > docs/config.md`."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ecu.chips.dlpc84xx.commands import Corrections
from ecu.config import Config
from ecu.config.light import DmdConfig
from ecu.config.schema import children, choices, is_table, options
from ecu.tools.simulate.expect import CheckedScenario

_INTRODUCTION = """\
# Configuration reference

Every key of the [config](#config-file), the [command file](#command-file) and a [scenario](#scenario-file). This page
is generated: edit the field descriptions in the source, then run
`python -m ecu.tools.bringup.config_reference > docs/config.md`.

All three files are TOML, up to 1 MiB. `dlp-ecu init` writes a config to start from and `dlp-ecu check config FILE`
checks one; see [bring-up](bring-up.md).

- A key's name ends in its unit: `_c` °C, `_k` kelvin, `_w` watts, `_s` seconds, `_pct` percent.
- A relative path starts at the folder of the file that names it.
- An unknown key is an error. So is a value of another type, such as `"103"` or `true` for a number.
- UTF-8 and UTF-16 are read, with or without a byte-order mark, and with any line ends. In a file saved in a Windows
  code page, only comments and `description` may hold letters outside ASCII.
"""
_FILES: dict[str, type[BaseModel]] = {
    "Config file": Config,
    "Command file": Corrections,
    "Scenario file": CheckedScenario,
}
_KINDS = {bool: "true, false", int: "integer", float: "number", str: "text", Path: "path", dict: "table"}
_IN_HEX = re.compile(r"(^|_)(id|address|byte|pgn)$")
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def page() -> str:
    parts = [_INTRODUCTION]
    for title, model in _FILES.items():
        parts += [f"## {title}\n", *_tables(model, [])]
    return "\n".join(parts)


def _tables(model: type[BaseModel], headers: list[str]) -> Iterator[str]:
    """`headers` are all the places where this table may stand. A file's top level has none."""
    if headers:
        yield "### " + ", ".join(f"`{header}`" for header in headers) + "\n"
        if model.__doc__:
            yield " ".join(model.__doc__.split()) + "\n"
    prefix = f"{headers[0].strip('[]')}." if headers else ""
    inner: dict[type[BaseModel], list[str]] = {}
    required = []
    rows = ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
    for key, field in model.model_fields.items():
        value = _value(key, field)
        if found := _inner_table(prefix + key, field):
            inner.setdefault(found[0], []).append(found[1])
            value = f"`{found[1]}`"
            if not field.description:  # its own heading says it all
                required += [value] * (field.is_required() and field.annotation is not DmdConfig)
                continue
        meaning = (field.description or "").replace("|", "\\|").replace("<", "&lt;").replace("*", "\\*")
        rows.append(f"| `{key}` | {value} | {_default(key, field)} | {meaning} |")
    yield "\n".join(rows) + "\n"
    if required:
        yield f"Of the tables that follow, these are required: {', '.join(required)}.\n"
    for table, places in inner.items():
        yield from _tables(table, places)


def _inner_table(name: str, field: FieldInfo) -> tuple[type[BaseModel], str] | None:
    """The model of a key that holds a table, tables by name or an array of them, and its header in a file."""
    allowed = options(field.annotation)
    forms = ((allowed, f"[{name}]"), (children(allowed, ""), f"[{name}.NAME]"), (children(allowed, 0), f"[[{name}]]"))
    return next(((table, header) for kinds, header in forms for table in filter(is_table, kinds)), None)


def _number(key: str, value: float) -> str:
    return f"0x{value:02X}" if type(value) is int and value and _IN_HEX.search(key) else f"{value:.10g}"


def _value(key: str, field: FieldInfo) -> str:
    allowed = options(field.annotation)
    bounds = {
        sign: _number(key, getattr(each, name))
        for each in [*field.metadata, *_nested_constraints(field.annotation)]
        for name, sign in _BOUNDS.items()
        if hasattr(each, name)
    }
    if named := choices(allowed):
        number = [f"number, {bounds['≥']} to {bounds['≤']}, or"] if bounds else []
        return " ".join([*number, ", ".join(f"`{choice}`" for choice in named)])
    if members := choices(children(allowed, 0)):
        return "array of " + ", ".join(f"`{choice}`" for choice in members)
    kinds = (_KINDS.get(get_origin(each) or each, "array") for each in allowed)
    limits = ", ".join(f"{sign} {limit}" for sign, limit in bounds.items())
    if bounds.keys() == {"≥", "≤"}:
        limits = f"{bounds['≥']} to {bounds['≤']}"
    return " or ".join(kinds) + (f", {limits}" if limits else "")


def _nested_constraints(annotation: Any) -> Iterator[Any]:
    """pydantic leaves those of an optional `Annotated` type inside the union."""
    if get_origin(annotation) not in (tuple, list, dict, frozenset):
        for member in getattr(annotation, "__args__", ()):
            for extra in getattr(member, "__metadata__", ()):
                yield from getattr(extra, "metadata", ())


def _default(key: str, field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if default is None or isinstance(default, BaseModel) or default in ({}, (), frozenset(), ""):
        return ""
    if type(default) is int:
        return f"`{_number(key, default)}`"
    return f"`{json.dumps(default, default=sorted, ensure_ascii=False)}`"


if __name__ == "__main__":
    print(page(), end="")
