"""One unit's catalogue: ours, as its config and its vehicle maker's table change it.

The server, the tester, the PDX and the reference page all start from here.
"""

import re
from collections.abc import Iterable
from typing import TypeVar

from diagnostics.application import Catalogue, DataId, Routine
from diagnostics.memory import freeze_frame
from diagnostics.records import Octets, Record, Text
from ecu import __version__
from ecu.config import Config
from ecu.config.maker import HIDDEN, MakerConfig, MakerDid, unknown_name
from ecu.config.possible_faults import possible_faults, receives
from ecu.links.uds import catalogue as cat
from ecu.model.errors import InputError
from ecu.model.faults import Fault

Item = TypeVar("Item", DataId, Routine)

_OUR_DIDS = {did.name: did for did in cat.CATALOGUE.data.values()}
_OUR_ROUTINES = [routine.name for routine in cat.CATALOGUE.routines.values()]
_VERSIONS = (cat.CONTROLLER_FIRMWARE.name, cat.CONTROLLER_FLASH.name)
_LONGEST_VERSION = "255.255.65535"  # that any controller can report
_FINGERPRINTS = [did.name for did in cat.FINGERPRINTS]


class Numbering:
    """Without a config it is all that any unit can have, under our numbers. Raises InputError for a wrong table."""

    def __init__(self, config: Config | None = None) -> None:
        self.maker = maker = config.uds.maker if config else MakerConfig()
        self.constants = _identification(config)  # by name, as their fields take them
        self.dids = {name: did for name in _OUR_DIDS | maker.dids if (did := self._did(name))}
        self.routines = {routine.name: routine for routine in _routines(maker)}
        _refuse_clashes("dids", self.dids.values())
        _refuse_clashes("routines", self.routines.values())
        session = self.dids.get(cat.SESSION.name)
        self.catalogue = Catalogue(
            self.dids.values(), self.routines.values(), cat.CATALOGUE.regions.values(), session and session.number
        )
        self.dtcs = maker.dtcs
        possible = possible_faults(config) if config else frozenset(Fault)
        self.listed_dtcs = {fault: dtc for fault, dtc in self.dtcs.items() if fault in possible}
        self.hidden_faults = [fault for fault in Fault if fault in possible and fault not in self.dtcs]
        has_odometer = config is None or receives(config, cat.ODOMETER.name)
        self.captured = [did for did in cat.FREEZE_FRAME if has_odometer or did is not cat.ODOMETER]

    def shown(self, ours: Iterable[DataId]) -> list[DataId]:
        """These DIDs as the unit offers them, without the hidden ones."""
        return [self.dids[did.name] for did in ours if did.name in self.dids]

    def present(self, stored: bytes) -> bytes:
        """A freeze frame as a tester gets it. It is stored under our numbers, so that it outlasts a change of table.

        What the stored frame lacks is "not available".
        """
        values, rest = {}, stored[1:]
        while did := cat.CATALOGUE.data.get(int.from_bytes(rest[:2])):
            end = 2 + did.record.min_size
            values[did.name], rest = rest[2:end], rest[end:]
        layout = self.shown(self.captured)
        return freeze_frame(
            {did.number: values.get(did.name, b"").ljust(did.record.min_size, b"\xff") for did in layout}
        )

    def _did(self, name: str) -> DataId | None:
        ours, entry = _OUR_DIDS.get(name), self.maker.dids.get(name)
        if entry is None:
            return None if "dids" in self.maker.hide_others else ours
        try:
            did = ours or _new_did(name, entry)
            if entry.hidden:
                return None
            if entry.text or entry.hex or entry.length not in (None, did.record.size):
                did = self._reshaped(did, entry, is_new=ours is None)
        except ValueError as error:
            raise InputError(f"uds.maker.dids.{name[:64]}: {error}") from None
        return did if entry.number is None else did._replace(number=entry.number)

    def _reshaped(self, did: DataId, entry: MakerDid, is_new: bool) -> DataId:
        name, given = did.name, entry.text or entry.hex
        if name in _FINGERPRINTS and not given:
            return did._replace(record=Record(Octets(name, entry.length)))
        if not (is_new or name in self.constants or name in _VERSIONS):
            others = ", ".join((*_identification(None), *_VERSIONS))
            raise ValueError(f"only {others} and new DIDs take a value or a length, and the fingerprints a length")
        if given:
            self.constants[name] = entry.text or bytes.fromhex(given).hex()
            did = did._replace(description="A constant from the vehicle maker's table.")
        if entry.hex:
            size = len(self.constants[name]) // 2
            if entry.length not in (None, size):
                raise ValueError(f"hex has {size} bytes, but length is {entry.length}")
            return did._replace(record=Record(Octets(name, size)))
        longest = self.constants.get(name, _LONGEST_VERSION)
        if len(longest) > (size := entry.length or len(longest)):
            raise ValueError(f"its value can be '{longest}', which does not fit into length = {size}")
        return did._replace(record=Record(Text(name, size, fill=self.maker.fill_byte.to_bytes())))


def _identification(config: Config | None) -> dict[str, str]:
    return {
        cat.PART_NUMBER.name: (config and config.uds.part_number) or cat.UNKNOWN,
        cat.SOFTWARE_VERSION.name: __version__,
        cat.SERIAL_NUMBER.name: (config.uds.serial_number or config.unit) if config else cat.UNKNOWN,
        cat.SYSTEM.name: cat.SYSTEM_NAME,
        cat.CONTROLLER.name: config.chipset.controller if config else cat.UNKNOWN,
    }


def _new_did(name: str, entry: MakerDid) -> DataId:
    if entry.number is None or not (entry.text or entry.hex):
        raise ValueError(f"{unknown_name(name, list(_OUR_DIDS), 'DID')} A new one needs a number, and text or hex")
    if not re.fullmatch("[a-z][a-z0-9_]{0,63}", name) or name in ("sid", "did"):  # the PDX has those two in every reply
        raise ValueError("name a new DID with small letters, digits and underscores, such as hardware_number")
    return DataId(entry.number, name, "", Record())


def _routines(maker: MakerConfig) -> Iterable[Routine]:
    for name in maker.routines:
        if name not in _OUR_ROUTINES:
            raise InputError(f"uds.maker.routines: {unknown_name(name, _OUR_ROUTINES, 'routine')}")
    for routine in cat.CATALOGUE.routines.values():
        number = maker.routines.get(routine.name, HIDDEN if "routines" in maker.hide_others else routine.number)
        if isinstance(number, int):
            yield routine._replace(number=number)


def _refuse_clashes(table: str, items: Iterable[Item]) -> None:
    owners: dict[int, str] = {}
    clashes = [
        f"uds.maker.{table}: {other} and {item.name} are both 0x{item.number:04X}; renumber or hide one of them"
        for item in items
        if (other := owners.setdefault(item.number, item.name)) != item.name
    ]
    if clashes:
        raise InputError("\n".join(clashes))
