"""Puts mistakes into words. Imported only once there is one.

Arguments from the network come through here too, so whatever is echoed is short and printable.
"""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ecu.config.schema import Location, children, choices, fields, keys, options

_MOST_LINES = 20
_MOST_IN_A_FILE = 50  # more than a config can lack or have marked
_MOST_EXPLAINED = 100
_SECRET = re.compile(r"password|secret|token|key\b", re.IGNORECASE)
_WORDING = {
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le}",
    "finite_number": "must be a finite number",
    "string_type": "must be text in quotes",
    "path_type": "must be a path in quotes",
    "too_short": "needs at least {min_length} items but has {actual_length}",
    "too_long": "takes at most {max_length} items",
    **dict.fromkeys(("float_type", "float_parsing"), "must be a number"),
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "must be a whole number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "must be true or false"),
    **dict.fromkeys(("model_type", "dict_type"), "must be a table"),
    **dict.fromkeys(("tuple_type", "list_type", "frozen_set_type"), "must be an array"),
}
_SYNTAX_HINTS = (  # tried in order on the line, with its strings emptied and its comment removed
    (r"[“”„‘’«»]", 'use straight quotes ("), not typographic ones'),
    (r"[−–—]\s*\d", "use a plain minus sign (-)"),
    (r"[\xa0\u2000-\u200d\u202f\u2060\u3000]", "the line has a non-breaking or invisible space; type it again"),
    (r"^\s*```", "delete the Markdown fence lines"),
    (r"^\s*(;|//)|\s(;|//)", "comments start with #"),
    (r"=\s*(TRUE|FALSE|True|False|(?i:yes|no|on|off))\s*$", "write true or false, in lower case"),
    (r"=\s*[-+]?[\d.]+,\d[\d,.]*\s*($|[,}])", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*$", "the value is missing"),
    (r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on both sides"),
    (r"=\s*[-+]?0\d", "a number cannot start with 0; hexadecimal is written 0x1B"),
    (r"=\s*(\d[\dA-Fa-f]*[A-Bb-eD-E]h?|0X\w+)\s*$", "hexadecimal is written 0x1B"),
    (r"=\s*[-+]?[\d.]+\s*[%°µA-Za-z][^\s\d]*\s*$", "write the number alone; its unit is part of the key's name"),
    (r"^\s*[\w.-]+\s*:", "write key = value"),
    (r"=\s*(?!true\b|false\b)[A-Za-z/~.]", "put text in double quotes"),
)
_PIECES = {  # of the patterns that text must match
    "[A-Za-z0-9]": "a letter or digit",
    "[A-Za-z0-9_.-]": "letters, digits, '_', '.' and '-'",
    "[0-9a-fA-F]": "hexadecimal digits",
    "( ?[0-9A-Fa-f]{2})": 'bytes in hexadecimal, such as "01 A2"',
    "[ -~]": "printable ASCII characters",
    "[!-~]": "printable ASCII characters without spaces",
}
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*""")


def nearest(word: str, candidates: Iterable[str]) -> str | None:
    """The candidate that a mistyped or shortened word most likely means."""
    known = {candidate.lower(): candidate for candidate in candidates}
    word = word[:60].strip().lower().replace("-", "_")
    longer = [name for name in known if word and name.startswith(f"{word}_")]
    found = longer if len(longer) == 1 else get_close_matches(word, known, n=1)
    return known[found[0]] if found else None


def shorten(text: str, most: int = 40) -> str:
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text[: most + 1])
    return shown if len(shown) <= most else f"{shown[:most]}…"


def pattern_in_words(pattern: str) -> str:
    """What text must be to match. It knows a counted run of one piece, with perhaps another for the first character."""
    shape = re.fullmatch(r"\^(\[[^]]+\])?(.+)\{(\d+),?(\d*)\}\$", pattern)
    if not shape or not {shape[1] or shape[2], shape[2]} <= _PIECES.keys():
        return f"text that matches {pattern}"
    first, others = shape[1], shape[2]
    least, most = (int(count) + bool(first) for count in (shape[3], shape[4] or shape[3]))
    count = f"{most}" if least == most else f"{least} to {most}" if least else f"up to {most}"
    return f"{count} {_PIECES[others]}" + (f", starting with {_PIECES[first]}" if first else "")


def causes(error: ValidationError, model: type[BaseModel]) -> list[tuple[Location, str]]:
    found: dict[Location, str] = {}
    meant: set[Location] = set()
    items = error.errors(include_url=False)[:_MOST_EXPLAINED]
    for item in items:
        location, parent, allowed = _resolve(model, item)
        if item["type"] == "extra_forbidden":
            cause, guess = _unknown_key(model, location, parent)
            meant.add(guess)
        elif item["type"] == "missing":
            field = fields(parent).get(str(location[-1]))
            cause = f"is required. {field.description}" if field and field.description else "is required"
        elif item["type"] == "too_short" and any(_is_inside(other["loc"], item["loc"]) for other in items):
            continue  # pydantic counts only the items that were valid
        else:
            cause = _wrong_value(item, allowed, location)
        found.setdefault(location, cause)
    # A mistyped key is one mistake, not also a missing one.
    return [(at, cause) for at, cause in found.items() if not (at in meant and cause.startswith("is required"))]


def listed(mistakes: list[tuple[Location, str]], most: int = _MOST_LINES) -> list[str]:
    lines = [f"{_dotted(location)}: {cause}" if location else cause for location, cause in mistakes[:most]]
    return [*lines, "and more mistakes"] if len(mistakes) > most else lines


def in_file(path: Path, text: str, mistakes: list[tuple[Location, str]]) -> list[str]:
    """`listed`, in the file's order, each after `file:line:`."""
    numbers = dict(reversed(list(_key_lines(text))))

    def line_of(mistake: tuple[Location, str]) -> int:
        location, cause = mistake
        if not location and (named := re.match(r"\[?(\w+(?:\.\w+)*)", cause)):  # a rule across sections
            location = tuple(named[1].split("."))
        return next((numbers[location[:end]] for end in range(len(location), 0, -1) if location[:end] in numbers), 0)

    mistakes = sorted(mistakes, key=line_of)
    places = [f"{path}:{line}" if (line := line_of(mistake)) else path for mistake in mistakes[:_MOST_IN_A_FILE]]
    return [f"{place}: {line}" for place, line in zip([*places, path], listed(mistakes, _MOST_IN_A_FILE), strict=False)]


def syntax_problem(error: Exception, text: str) -> str:
    """What follows `file:` for text that is not TOML."""
    place = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", str(error), re.DOTALL)
    if not place:
        return " not valid TOML: a value is too long or too deeply nested"
    lines = text.split("\n")
    number = int(place[2]) if place[2] else len(text.rstrip().split("\n"))
    line, cause = lines[number - 1][:1000], shorten(place[1], 120)
    bare = _STRING_OR_COMMENT.sub(lambda found: "" if found[0].startswith("#") else '""', line)
    if cause.startswith("Cannot overwrite"):
        cause = "this key is already set above"
    elif cause.startswith("Cannot declare"):
        cause = "this table is already opened above; a repeated one is written [[name]]"
    elif re.search(r"Unescaped|hex value", cause):
        cause = "a backslash starts an escape here; use / or 'single quotes'"
    elif not cause.startswith("a dotted key"):
        cause = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, bare)), cause)
    secret = _SECRET.search(line)
    shown = line[: secret.end()] if secret else line
    return f"{number}: {shorten(shown.strip(), 60)}: not valid TOML: {cause}"


def _is_inside(inner: Location, outer: Location) -> bool:
    return len(inner) > len(outer) and inner[: len(outer)] == outer


def _resolve(model: type[BaseModel], item: ErrorDetails) -> tuple[Location, list[Any], list[Any]]:
    """The place without pydantic's labels for union members, what its parent may be, and what it may be."""
    location: Location = ()
    parent, allowed = [], options(model)
    for index, key in enumerate(item["loc"], 1):
        inner = children(allowed, key)
        if inner or (index == len(item["loc"]) and item["type"] in ("extra_forbidden", "missing")):
            location, parent, allowed = (*location, key), allowed, inner
    return location, parent, allowed


def _unknown_key(model: type[BaseModel], location: Location, parent: list[Any]) -> tuple[str, Location]:
    """The cause, and the key that was probably meant."""
    name = str(location[-1])
    homes = [at for at, _ in keys(options(model)) if at[-1] == name]
    if homes:
        tables = [_table(home[:-1]) for home in homes]
        return f"unknown key here; it belongs {' or '.join(tables[:3])}", homes[0]
    if guess := nearest(name, fields(parent)):
        return f"unknown key; did you mean {guess}?", (*location[:-1], guess)
    known = ", ".join(fields(parent))
    return f"unknown key; known here: {known}" if known else "unknown key; none is taken here", ()


def _table(location: Location) -> str:
    name = ".".join(key for key in location if isinstance(key, str))
    if not name:
        return "at the top, before the first [table]"
    return f"under [[{name}]]" if location[-1] == 0 else f"under [{name}]"


def _wrong_value(item: ErrorDetails, allowed: list[Any], location: Location) -> str:
    kind, value, context = item["type"], item["input"], item.get("ctx", {})
    if kind in ("value_error", "assertion_error"):
        return shorten(str(context.get("error", item["msg"])), 400)
    hint = ""
    if kind in ("literal_error", "enum"):
        names = [str(choice) for choice in choices(allowed)]
        cause = f"must be one of {', '.join(names)}" if names else f"must be {context['expected']}"
        if isinstance(value, str) and (guess := nearest(value, names)):
            hint = f'; did you mean "{guess}"?'
    elif kind == "string_pattern_mismatch":
        cause = f"must be {pattern_in_words(context['pattern'])}"
    elif kind in _WORDING:
        limits = {key: f"{limit:.10g}" if isinstance(limit, float) else limit for key, limit in context.items()}
        cause = _WORDING[kind].format_map(limits)
    else:
        cause = shorten(item["msg"], 200).replace("Input should", "must").replace("String should", "must")
    if kind == "tuple_type" and isinstance(value, dict) and fields(children(allowed, 0)):
        hint = f"; write each as [[{_dotted(location)}]]"
    elif kind == "model_type" and isinstance(value, list):
        hint = "; write it once, in single brackets"
    elif kind == "too_long" and isinstance(value, list) and all(type(number) is int for number in value):
        hint = "; a decimal comma splits a number in two, so use a point"
    elif kind.endswith("_parsing") and isinstance(value, str) and value[:1].isdigit():
        hint = "; write it without quotes or unit, and with a decimal point"
    shown = None if _SECRET.search(_dotted(location)) else _shown(value)
    return f"{cause}, not {shown}{hint}" if shown else cause + hint


def _shown(value: object) -> str | None:
    if isinstance(value, str):
        return f'"{shorten(value)}"'
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**20):
        return str(value).lower()
    return None


def _dotted(location: Location) -> str:
    """Items count from 1, as a person counts them in the file."""
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{shorten(key)}" for key in location).removeprefix(".")


def _key_lines(text: str) -> Iterator[tuple[Location, int]]:
    """Where tables and keys start. tomllib keeps no positions, and an approximation is enough for a message."""
    table: Location = ()
    repeats: dict[Location, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        found = re.match(r"""\s*(\[{0,2})\s*([A-Za-z_"'][\w."' -]*)[\]=]""", line[:300])
        if not found:
            continue
        names = tuple(name.strip("\"' ") for name in found[2].split("."))
        if found[1] == "[[":
            repeats[names] = repeats.get(names, -1) + 1
            location = table = (*names, repeats[names])
        elif found[1]:
            location = table = names
        else:
            location = (*table, *names)
        for end in range(1, len(location) + 1):
            yield location[:end], number
