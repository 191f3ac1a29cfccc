"""A tester that knows the catalogue: values by name, sessions and unlocking taken care of."""

import hashlib
import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from udsoncan.client import Client

from diagnostics.application import Access, DataId, Region, Routine
from diagnostics.codes import (
    ALL_CODES,
    ALL_RECORDS,
    Control,
    Nrc,
    Report,
    ResetKind,
    RoutineStep,
    Session,
    Sid,
    Status,
)
from diagnostics.memory import AGING, FIRST_FAILURE, OCCURRENCES
from diagnostics.records import LengthError, Record, Values
from ecu.config.uds import DEMO_SECRET
from ecu.links.uds import catalogue as cat
from ecu.links.uds.keys import load_scheme
from ecu.links.uds.numbering import Numbering
from ecu.links.uds.secret import read_secret
from ecu.model.errors import BadArgument, InputError, Refused
from ecu.model.faults import LATCHING, code_text
from ecu.tools.tester.exchange import NegativeReply, NoReply, exchange
from ecu.tools.tester.names import OURS, describe_code
from ecu.tools.tester.timing import KEEP_ALIVE_S

Json = dict[str, Any]
Progress = Callable[[str, int, int], None]  # stage, bytes done, bytes in all

_NO_SECRET = (
    "Make one with `openssl rand -hex 32 > rear.secret`, name that file in the config as uds.secret_file, and restart "
    "the unit. On the unit's own machine, `dlp-ecu picture light` sets power and brightness without a secret"
)
_NEEDS_SECRET = "this needs the unit's secret; name its file with --secret-file"
_POLL_S = 0.1
_WAIT_S = 8.0  # longer than the unit's usual look at its temperature, which a question would cancel
_RESTART_S, _RESTART_POLL_S = 30.0, 0.5
_MAX_INLINE_BYTES = 4000
_STORED = Status.FAILED | Status.PENDING | Status.CONFIRMED
_PROGRAMMING = Access(frozenset({Session.PROGRAMMING}), needs_unlock=True)
_ANY_UNLOCKED = Access(frozenset({Session.PROGRAMMING, Session.EXTENDED}), needs_unlock=True)


class Declined(Refused):
    """A negative reply, with the unit's reason if it gives one."""

    def __init__(self, nrc: int, message: str) -> None:
        super().__init__(message)
        self.nrc = nrc


class DeclinedArgument(Declined, BadArgument):
    pass


class Tester:
    """Every method raises Refused. Without a secret, only a unit that calls itself `demo` can be unlocked."""

    def __init__(self, client: Client, secret_file: Path | None = None, unit: Numbering = OURS) -> None:
        self._unit = unit
        self._client = client
        self._secret_file = secret_file
        self._unlocked_in: Session | None = None
        self._began_session = False

    def read(self, did: DataId) -> Any:
        """The value itself where the DID holds only one, else the values by name."""
        return _plain(_decoded(did.record, self._ask(Sid.READ_DATA, did.number.to_bytes(2))))

    def read_all(self) -> Json:
        """A value that the unit declines to give now is None."""
        values: Json = dict.fromkeys(self._unit.dids)
        for did in self._unit.dids.values():
            with suppress(Declined):
                values[did.name] = self.read(did)
        return values

    def write(self, did: DataId, values: Values) -> None:
        assert did.write is not None
        self._enter(did.write)
        self._ask(Sid.WRITE_DATA, did.number.to_bytes(2), did.record.encode(values))

    def override(self, did: DataId, values: Values) -> Any:
        assert did.control is not None
        self._enter(did.control)
        reply = self._ask(Sid.IO_CONTROL, did.number.to_bytes(2) + bytes([Control.ADJUST]), did.record.encode(values))
        return _plain(_decoded(did.record, reply))

    def codes(self, every: bool = False) -> list[Json]:
        """The stored trouble codes, or all that the unit has."""
        if every:
            reply = self._ask(Sid.READ_CODES, bytes([Report.SUPPORTED]))
        else:
            reply = self._ask(Sid.READ_CODES, bytes([Report.BY_STATUS]), bytes([_STORED]))
        return [self.code(int.from_bytes(reply[at : at + 3])) for at in range(1, len(reply), 4)]

    def code(self, dtc: int) -> Json:
        counters = self._ask(Sid.READ_CODES, bytes([Report.EXTENDED_DATA]) + dtc.to_bytes(3), bytes([ALL_RECORDS]))
        frames = self._ask(Sid.READ_CODES, bytes([Report.FREEZE_FRAMES]) + dtc.to_bytes(3), bytes([ALL_RECORDS]))
        try:
            status, by_number = counters[0], dict(zip(counters[1::2], counters[2::2], strict=True))
            return describe_code(dtc, self._unit) | {
                "status": status,
                "flags": [str(flag.name).lower() for flag in Status if flag & status],
                "occurrences": by_number[OCCURRENCES],
                "aging_cycles": by_number[AGING],
                "freeze_frames": _freeze_frames(self._unit, frames[1:]),
            }
        except (LookupError, ValueError):
            raise Refused(f"the records of code {dtc:06X} are not laid out as this version expects") from None

    def clear(self, group: int = ALL_CODES) -> None:
        """Unlocks if it can, since a locked unit keeps its latched codes. Raises Refused if one has stayed."""
        locked = None
        try:
            if not self._secret_file and self.read_if_offered(cat.SERIAL_NUMBER) != "demo":
                raise InputError(_NEEDS_SECRET)
            self._enter(_ANY_UNLOCKED)
        except (Declined, InputError) as error:
            locked = error
        self._ask(Sid.CLEAR_CODES, b"", group.to_bytes(3))
        if locked:
            reply = self._ask(Sid.READ_CODES, bytes([Report.BY_STATUS]), bytes([Status.FAILED]))
            failing = {int.from_bytes(reply[at : at + 3]) for at in range(1, len(reply), 4)}
            latching = {
                dtc for fault, dtc in self._unit.dtcs.items() if fault in LATCHING and group in (ALL_CODES, dtc)
            }
            if stayed := ", ".join(map(code_text, sorted(failing & latching))):
                rest = "the other codes are cleared, but " * (group == ALL_CODES)
                raise Refused(f"{rest}the latched {stayed} stayed, because the unit is locked: {locked}")

    def routine(self, routine: Routine, step: RoutineStep, options: Values | None = None) -> Json:
        self._enter(routine.access)
        data = b"" if options is None else routine.options.encode(options)
        results = _decoded(
            routine.results, self._ask(Sid.ROUTINE_CONTROL, bytes([step]) + routine.number.to_bytes(2), data)
        )
        if is_operation(routine) and results["status"] == "done":
            with suppress(ValueError):
                return {"status": "done", "result": json.loads(results["detail"])}
        return results

    def run(self, routine: Routine, options: Values) -> Json:
        """Start a routine and poll it until it ends. An interrupt stops it, where it can be stopped."""
        try:
            results = self.routine(routine, RoutineStep.START, options)
            while results["status"] == "running":
                time.sleep(_POLL_S)
                results = self.routine(routine, RoutineStep.RESULTS)
        except KeyboardInterrupt:
            with suppress(Refused):
                self.routine(routine, RoutineStep.STOP)
            raise
        return results

    def perform(self, routine: Routine, arguments: Json, data: bytes | None, progress: Progress) -> Json:
        """Run one of the catalogue's OPERATIONS. What does not fit into the request is downloaded first."""
        text, attachment = json.dumps(arguments, separators=(",", ":")), "none"
        if len(text) > _MAX_INLINE_BYTES:
            if data is not None:
                raise InputError(f"beside an image, the arguments may have at most {_MAX_INLINE_BYTES} bytes")
            data, text, attachment = text.encode(), "", "arguments"
        elif data is not None:
            attachment = "data"
        if data is not None:
            self._download(cat.ATTACHMENT, data, progress)
        return self.run(routine, {"attachment": attachment, "arguments": text})

    def flash(self, image: bytes, progress: Progress) -> Json:
        """The start of a long write is answered only at its end, so its progress is asked for instead."""
        if (write := self._unit.routines.get(cat.CHECK_IMAGE.name)) is None:
            raise InputError("[uds.maker] hides check_image, so this unit cannot be flashed")
        if erase := self._unit.routines.get(cat.ERASE.name):
            self.run(erase, {"memory": ""})
        self._download(cat.FIRMWARE, image, progress)
        start = bytes([RoutineStep.START]) + write.number.to_bytes(2)
        progress("writing", 0, len(image))
        with suppress(NoReply):
            return _decoded(
                write.results, self._ask(Sid.ROUTINE_CONTROL, start, hashlib.sha256(image).digest(), _WAIT_S)
            )
        with suppress(Refused):  # the start's own reply may cross the first question
            self.routine(write, RoutineStep.RESULTS)
        while True:
            time.sleep(_POLL_S)
            if (now := self.routine(write, RoutineStep.RESULTS))["status"] != "running":
                return now
            progress(now["stage"], now["done_bytes"], now["total_bytes"])

    def reset(self) -> None:
        """Returns once the unit answers again."""
        self._ask(Sid.ECU_RESET, bytes([ResetKind.HARD]))
        self._unlocked_in = None
        deadline = time.monotonic() + _RESTART_S
        while time.monotonic() < deadline:
            with suppress(NoReply):
                self._ask(Sid.TESTER_PRESENT, b"\0", timeout_s=_RESTART_POLL_S)
                return
        raise NoReply(f"the unit has not answered within {_RESTART_S:g} s of the reset")

    def unlock(self, session: Session = Session.EXTENDED) -> None:
        """The unit is asked for a seed first, so that one without a secret says so before the user looks for it."""
        scheme = load_scheme(self._unit.maker)
        level, secret = scheme.level_in(session), self._secret_file and read_secret(self._secret_file)
        self._change_session(session)
        try:
            seed = self._ask(Sid.SECURITY_ACCESS, bytes([level]))
            if len(seed) != scheme.algorithm.seed_bytes:
                raise InputError("the unit uses another key algorithm; give its config with --config")
            if not secret and self.read_if_offered(cat.SERIAL_NUMBER) != "demo":
                raise InputError(_NEEDS_SECRET)
        except (Declined, InputError) as error:
            self.leave()
            if isinstance(error, Declined) and error.nrc == Nrc.CONDITIONS_NOT_MET:
                raise Declined(error.nrc, f"{error}. {_NO_SECRET}") from None
            raise
        self._ask(Sid.SECURITY_ACCESS, bytes([level + 1]), scheme.algorithm.key(secret or DEMO_SECRET, seed, level))
        self._unlocked_in = session

    def lock(self) -> None:
        """Entering the same session again locks the unit, and leaves overrides and routines as they are."""
        if self._unlocked_in is not None:
            self._change_session(self._unlocked_in)

    def leave_unlocked(self) -> None:
        self._unlocked_in = None

    def hold(self, duration_s: float) -> None:
        """Keep the session alive for a time or until interrupted, then end it and all that it holds."""
        deadline = time.monotonic() + duration_s
        with suppress(KeyboardInterrupt):
            while (left_s := deadline - time.monotonic()) > 0:
                time.sleep(min(left_s, KEEP_ALIVE_S))
                self._ask(Sid.TESTER_PRESENT, b"\0")
                if self.read_if_offered(cat.SESSION) == Session.DEFAULT.name.lower():
                    raise Refused("the session has ended: the unit restarted, or another tester ended it")
        self.leave()

    def leave(self) -> None:
        """End the session, if this tester began one. Should the request be lost, the unit ends it after S3."""
        if self._began_session:
            with suppress(Refused):
                self._change_session(Session.DEFAULT)

    def _download(self, region: Region, data: bytes, progress: Progress) -> None:
        self._enter(_PROGRAMMING)
        reply = self._ask(Sid.REQUEST_DOWNLOAD, b"", b"\x00\x44" + region.address.to_bytes(4) + len(data).to_bytes(4))
        step = max(min(int.from_bytes(reply[1:]), 4095) - 2, 1)
        for number, start in enumerate(range(0, len(data), step), 1):
            progress("sending", start, len(data))
            block = bytes([number & 0xFF]), data[start : start + step]
            try:
                self._ask(Sid.TRANSFER_DATA, *block)
            except NoReply:  # the unit takes a repeated block without writing it twice
                self._ask(Sid.TRANSFER_DATA, *block)
        self._ask(Sid.TRANSFER_EXIT, b"")

    def read_if_offered(self, ours: DataId) -> Any:
        if did := self._unit.dids.get(ours.name):
            with suppress(NegativeReply):
                return _plain(_decoded(did.record, exchange(self._client, Sid.READ_DATA, did.number.to_bytes(2))))
        return None

    def _enter(self, access: Access) -> None:
        if access.needs_unlock and self._unlocked_in not in access.sessions:
            self.unlock(max(access.sessions))  # extended, where there is a choice

    def _change_session(self, session: Session) -> None:
        self._unlocked_in, self._began_session = None, session is not Session.DEFAULT
        self._ask(Sid.SESSION_CONTROL, bytes([session]))

    def _ask(self, sid: Sid, echoed: bytes, rest: bytes = b"", timeout_s: float = -1) -> bytes:
        """Like `exchange`, with the unit's reason added to a refusal."""
        try:
            return exchange(self._client, sid, echoed, rest, timeout_s)
        except NegativeReply as error:
            reason = None
            with suppress(Refused):
                reason = None if error.nrc == Nrc.BUSY else self.read_if_offered(cat.REFUSAL)
            if reason in (None, "none"):
                unknown = self._unit is OURS and error.nrc in (Nrc.OUT_OF_RANGE, Nrc.UNKNOWN_SUB_FUNCTION)
                hint = "; if the unit has a vehicle maker's numbers, give its config with --config" * unknown
                raise Declined(error.nrc, f"{error}{hint}") from None
            raise (DeclinedArgument if error.nrc == Nrc.OUT_OF_RANGE else Declined)(
                error.nrc, f"{error}: {reason}"
            ) from None


def is_operation(routine: Routine) -> bool:
    return any(routine.name == operation.name for operation in cat.OPERATIONS)


def _decoded(record: Record, data: bytes) -> Json:
    try:
        return record.decode(data)
    except LengthError as error:
        raise Refused(f"the reply is not laid out as this version expects: {error}") from None


def _plain(values: Json) -> Any:
    return next(iter(values.values())) if len(values) == 1 else values


def _freeze_frames(unit: Numbering, data: bytes) -> dict[str, Json]:
    frames: dict[str, Json] = {}
    while data:
        number, count, data = data[0], data[1], data[2:]
        values = frames["first" if number == FIRST_FAILURE else "latest"] = {}
        for _ in range(count):
            record = unit.catalogue.data[int.from_bytes(data[:2])].record
            end = 2 + record.min_size
            values.update(record.decode(data[2:end]))
            data = data[end:]
    return frames
