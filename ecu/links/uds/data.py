"""Reads, writes and overrides the catalogue's DIDs on the running unit."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from diagnostics.application import DataId, Job
from diagnostics.codes import Control, Negative, Nrc
from diagnostics.records import Values
from ecu.config.digest import config_hash
from ecu.core.hub import Hub
from ecu.links.frames import Discard
from ecu.links.uds import catalogue as cat
from ecu.links.uds.refusals import as_negative
from ecu.model.values import Snapshot, Source

log = logging.getLogger(__name__)

VIN_KEY = "uds.vin"
_FINGERPRINT_KEYS = {did.name: f"uds.{did.name}" for did in cat.FINGERPRINTS}
_BLANK_VIN = "0" * 17
_MAX_TEXT_CHARS = 500
_MAX_FINGERPRINT_BYTES = 64


class Data:
    """DIDs are told apart by name, since a vehicle maker may have changed their numbers and lengths."""

    def __init__(self, hub: Hub, constants: Mapping[str, str], refusal: Callable[[], str]) -> None:
        self._constants = constants
        self._hub = hub
        self._vin = _stored_vin(hub.store.get(VIN_KEY))
        config = hub.config
        # Each gives the record's values in order.
        self._getters: dict[str, Callable[[], tuple[Any, ...]]] = {
            cat.LED_CODES.name: lambda: hub.snapshot.led_codes or (None, None, None),
            cat.POWER.name: lambda: ("on" if hub.requests.resolve().power else "off",),
            cat.BRIGHTNESS.name: lambda: (hub.requests.resolve().brightness_pct,),
            cat.FAN.name: self._fan,
            cat.CLOCK.name: lambda: (time.time(),),
            cat.CHIP_IDS.name: lambda: _attributes(hub.snapshot.identity, cat.CHIP_IDS),
            cat.CHIP_STATUS.name: self._chip_status,
            cat.SIMULATED.name: lambda: (cat.flag(config.board.kind == "simulated"),),
            cat.POWERED_TIME.name: lambda: (hub.wear.powered_s,),
            cat.WEAR.name: lambda: _attributes(hub.wear, cat.WEAR),
            cat.WEAR_BANDS.name: lambda: tuple(hub.wear.powered_s_by_band.get(edge, 0) for edge in cat.BAND_FIELDS),
            cat.REFUSAL.name: lambda: (refusal()[:_MAX_TEXT_CHARS] or "none",),
            cat.CONFIG_HASH.name: cache(lambda: (config_hash(config),)),
            cat.DISCARDS.name: self._discards,
            cat.DISCARD_LIST.name: self._discard_list,
            cat.VIN.name: lambda: (self._vin,),
        }
        self._jobs: dict[str, Job] = {
            cat.ERROR_HISTORY.name: self._error_history,
            cat.CALIBRATION.name: self._calibration,
        }

    def read(self, did: DataId) -> bytes | Job:
        return self._jobs.get(did.name) or self.encoded(did, self._hub.snapshot)

    def encoded(self, did: DataId, snapshot: Snapshot) -> bytes:
        if did.name in self._constants:
            return _encode(did, (self._constants[did.name],))
        if live := cat.FROM_SNAPSHOT.get(did.name):
            return _encode(did, (live(snapshot),))
        if did.name in _FINGERPRINT_KEYS:
            return self._fingerprint(did)
        return _encode(did, self._getters[did.name]())

    async def write(self, did: DataId, values: Values) -> None:
        with as_negative():
            if did.name == cat.POWER.name:
                self._hub.requests.ask(Source.TESTER, power=values["power"] == "on")
            elif did.name == cat.BRIGHTNESS.name:
                self._hub.requests.ask(Source.TESTER, brightness_pct=values["brightness_pct"])
            elif did.name == cat.CALIBRATION.name:
                await self._hub.perform("calibrate", {"gains": list(values.values())})
            elif did.name == cat.VIN.name:
                if values["vin"] != self._hub.store.get(VIN_KEY):
                    await self._hub.store.put(VIN_KEY, values["vin"])
                self._vin = values["vin"]
            elif len(values[did.name]) > 2 * _MAX_FINGERPRINT_BYTES and did.record.size is None:
                raise Negative(Nrc.WRONG_LENGTH, f"a fingerprint has at most {_MAX_FINGERPRINT_BYTES} bytes")
            else:
                await self._hub.store.put(_FINGERPRINT_KEYS[did.name], values[did.name])

    def control(self, did: DataId, control: Control, values: Values) -> Values:
        """The three controllable DIDs are named as their overrides are."""
        config, (present,) = self._hub.config, self._getters[did.name]()
        if did.name == cat.FAN.name and config.fan is None and control is not Control.RETURN:
            raise Negative(Nrc.CONDITIONS_NOT_MET, "this unit has no fan")
        value: Any
        match control:
            case Control.RETURN:
                value = None
            case Control.DEFAULT:
                value = 0.0 if did.name == cat.FAN.name else getattr(config.startup, did.name)
            case Control.FREEZE | Control.ADJUST:
                value = values.get(did.name, present)
                value = value == "on" if did.name == cat.POWER.name else value
        setattr(self._hub.requests.tester, did.name, value)
        return {did.name: self._getters[did.name]()[0]}

    def release(self) -> None:
        tester = self._hub.requests.tester
        tester.power = tester.brightness_pct = tester.fan_pct = None

    def _fan(self) -> tuple[float | None]:
        drives_pct = (self._hub.snapshot.fan_pct, self._hub.requests.tester.fan_pct)
        return (max((pct for pct in drives_pct if pct is not None), default=None),)

    def _chip_status(self) -> tuple[Any, ...]:
        leds_on, video_locked, *registers = _attributes(self._hub.snapshot.chip, cat.CHIP_STATUS)
        return cat.flag(leds_on), cat.flag(video_locked), *registers

    def _discards(self) -> tuple[int, ...]:
        totals: Counter[str] = Counter()
        for (_, reason), count in self._hub.discards.items():
            totals[reason] += count
        return tuple(totals[reason] for reason in Discard)

    def _discard_list(self) -> tuple[str]:
        text = "; ".join(f"{name} {reason} {count}" for (name, reason), count in self._hub.discards.most_common())
        if len(text) > _MAX_TEXT_CHARS:
            text = text[:_MAX_TEXT_CHARS].rpartition(";")[0] + "; ..."
        return (text or "none",)

    def _fingerprint(self, did: DataId) -> bytes:
        """Zeros, unless one is stored that fits the DID's present length."""
        try:
            did.record.check({did.name: (stored := self._hub.store.get(_FINGERPRINT_KEYS[did.name]))})
        except ValueError:
            return bytes(did.record.size or 1)
        return bytes.fromhex(stored)

    async def _error_history(self) -> bytes:
        with as_negative():
            entries = (await self._hub.perform("error_history"))["entries"]
        known = [entry if entry["kind"] in cat.ERROR_KINDS else entry | {"kind": cat.UNKNOWN} for entry in entries]
        return _encode(cat.ERROR_HISTORY, (known,))

    async def _calibration(self) -> bytes:
        with as_negative():
            return _encode(cat.CALIBRATION, (await self._hub.perform("calibrate"))["gains"])


def _encode(did: DataId, values: tuple[Any, ...]) -> bytes:
    return b"".join([field.encode(value) for field, value in zip(did.record.fields, values, strict=True)])


def _attributes(source: object, did: DataId) -> tuple[Any, ...]:
    return tuple(None if source is None else getattr(source, field.name) for field in did.record.fields)


def _stored_vin(stored: Any) -> str:
    if stored is None:
        return _BLANK_VIN
    try:
        cat.VIN.record.check({"vin": stored})
    except ValueError as error:
        log.warning("ignoring the stored VIN: %s", error)
        return _BLANK_VIN
    return str(stored)
