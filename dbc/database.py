"""Loads DBC files: the projector's own, with a unit's IDs, and anyone else's."""

from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from cantools.database import Database, Message

from dbc.e2e import Profile11

HEADER_SIGNALS = ("crc", "counter")


class DbcError(ValueError):
    """A file or a mapping cannot be used. The message says why."""


def parse(text: str) -> Database:
    """Not strict, because a vehicle's file often has an overlap in some message that does not concern us."""
    database = Database(strict=False)
    try:
        database.add_dbc_string(text)
    except Exception as error:  # cantools lets KeyError and the like through
        raise DbcError(f"not a valid DBC file: {ascii(str(error))[1:-1][:200] or type(error).__name__}") from None
    return database


def projector() -> Database:
    """A fresh copy of the built-in frames, with their default IDs."""
    return parse(files("dbc").joinpath("projector.dbc").read_text("ascii"))


def renumber(database: Database, ids: Mapping[str, int], extended: bool) -> None:
    """Keep the built-in messages named, under these IDs.

    The data ID follows the CAN ID, so that one unit does not accept a frame that was protected for another.
    """
    database.messages[:] = [message for message in database.messages if message.name in ids]
    for message in database.messages:
        message.frame_id = ids[message.name]
        message.is_extended_frame = extended
        _attributes(message)["E2EDataId"].value = message.frame_id & 0xFFFF
    database.refresh()


def declared_protection(message: Message) -> Profile11 | None:
    """What a message's E2E attributes say. The header is then in the usual place."""
    attributes = {name: _text(attribute) for name, attribute in _attributes(message).items()}
    profile = attributes.get("E2EProfile", "")
    if profile.lower() in ("", "none"):
        return None
    data_id, mode = attributes.get("E2EDataId", ""), attributes.get("E2EDataIdMode", "").upper() or "BOTH"
    if "".join(filter(str.isdigit, profile.replace("E2E", ""))) != "11":
        raise DbcError(f"{message.name} declares E2EProfile {profile!r}, and only profile 11 is supported")
    if not data_id.isdecimal() or int(data_id) > 0xFFFF or mode not in ("BOTH", "NIBBLE"):
        raise DbcError(f"{message.name} declares profile 11 without a usable E2EDataId and E2EDataIdMode")
    return Profile11(int(data_id), mode == "NIBBLE")


def _attributes(message: Message) -> Mapping[str, Any]:
    return message.dbc.attributes if message.dbc else {}


def _text(attribute: Any) -> str:
    choices = attribute.definition.choices
    if choices and attribute.value in range(len(choices)):
        return str(choices[attribute.value])
    return str(attribute.value)
