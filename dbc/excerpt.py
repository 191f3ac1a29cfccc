"""Cuts a DBC file down to the messages of interest, before cantools sees it.

A whole vehicle's file costs cantools seconds and hundreds of megabytes, and its garbage collections stall every thread.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from difflib import get_close_matches

_STRING = r'"(?:[^"\\]|\\"|\\(?!"))*"'
_STATEMENT = re.compile(
    rf"""
    ^[ \t]* BO_ [ \t]+ (?P<message>\d+) .* (?: \n \s* SG_ [ \t] .* )*
    | ^[ \t]* (?: (?: CM_ | BA_ [ \t]+ "\w+" ) [ \t]+ (?:BO_|SG_)
                | BA_REL_ [ \t]+ "\w+" [ \t]+ BU_(?:BO|SG)_REL_ [ \t]+ \w+ (?: [ \t]+ SG_ )?
                | VAL_ | SIG_VALTYPE_ | SIG_GROUP_ | SG_MUL_VAL_ | BO_TX_BU_ )
      [ \t]+ (?P<detail>\d+) (?: {_STRING} | [^";\n] | \n (?! [ \t]* [A-Z] ) )* ;  # never into the next statement
    | //.* | {_STRING}  # stepped over, because they may hold anything
    """,
    re.MULTILINE | re.VERBOSE,
)
_SHORT_NAME = re.compile(r"^\s*(?:BO_\s+\d+|SG_)\s+(\w+)", re.MULTILINE)
_LONG_NAME = re.compile(r'LongSymbol"[^"]*"(\w+)"')  # names of over 32 characters are kept in attributes
_ID_BITS = 0x1FFFFFFF


def excerpt(text: str, names: Collection[str], can_ids: Collection[int]) -> str:
    """Keeps each message that has one of the IDs, or that one of the names (Message.Signal, or Signal) may mean.

    For a name that is absent it keeps the closest, so that an error can suggest it. Line numbers do not change.
    """
    owners: defaultdict[str, list[int]] = defaultdict(list)
    for match in _STATEMENT.finditer(text):
        if match.lastgroup:
            for name in (_SHORT_NAME if match["message"] else _LONG_NAME).findall(match[0]):
                owners[name.lower()].append(_can_id(match))
    kept = set(can_ids)
    for name in map(str.lower, names):
        parts = name.split(".")
        for found in [part for part in parts if part in owners][:1] or get_close_matches(parts[0][:100], owners, n=1):
            kept.update(owners[found])

    def keep(match: re.Match[str]) -> str:
        return match[0] if not match.lastgroup or _can_id(match) in kept else "\n" * match[0].count("\n")

    return _STATEMENT.sub(keep, text)


def _can_id(match: re.Match[str]) -> int:
    return int((match["message"] or match["detail"])[:10]) & _ID_BITS
