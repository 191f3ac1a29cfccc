"""What each UDS service does, with its checks in the order that picks the NRC."""

from collections.abc import Callable, Container
from typing import NamedTuple

from diagnostics.application import Access, Application, Catalogue, DataId, Job
from diagnostics.codes import (
    ALL_CODES,
    SUPPRESS,
    Communication,
    Control,
    Negative,
    Nrc,
    Report,
    ResetKind,
    RoutineStep,
    Session,
    Setting,
    Sid,
    require,
)
from diagnostics.download import Download
from diagnostics.memory import FaultMemory
from diagnostics.records import LengthError, Record, Values
from diagnostics.reports import report
from diagnostics.security import Security

P2_S = 0.05
P2_STAR_S = 5.0
MAX_DIDS_PER_READ = 64

Admit = Callable[[Session], Job | None]
"""Asked before a tester enters a session. It raises Negative, at once or in the job that it gives, to refuse."""


class Unhurried(NamedTuple):
    """A job without a time limit, whose work goes on if the wait for it is cancelled."""

    job: Job


class Offer(NamedTuple):
    sessions: frozenset[Session]
    sub_functions: Container[int] | None = None


_ANY = frozenset(Session)
_NON_DEFAULT = _ANY - {Session.DEFAULT}
_PROGRAMMING = frozenset({Session.PROGRAMMING})

OFFERS: dict[int, Offer] = {
    Sid.SESSION_CONTROL: Offer(_ANY, _ANY),
    Sid.ECU_RESET: Offer(_ANY, frozenset(ResetKind)),
    Sid.CLEAR_CODES: Offer(_ANY),
    Sid.READ_CODES: Offer(_ANY, frozenset(Report)),
    Sid.READ_DATA: Offer(_ANY),
    Sid.SECURITY_ACCESS: Offer(_NON_DEFAULT, range(SUPPRESS)),  # judged by the scheme's levels
    Sid.COMMUNICATION_CONTROL: Offer(_NON_DEFAULT, frozenset(Communication)),
    Sid.WRITE_DATA: Offer(_NON_DEFAULT),
    Sid.IO_CONTROL: Offer(_NON_DEFAULT),
    Sid.ROUTINE_CONTROL: Offer(_ANY, range(SUPPRESS)),  # judged once the routine is known
    Sid.REQUEST_DOWNLOAD: Offer(_PROGRAMMING),
    Sid.TRANSFER_DATA: Offer(_PROGRAMMING),
    Sid.TRANSFER_EXIT: Offer(_PROGRAMMING),
    Sid.TESTER_PRESENT: Offer(_ANY, {0}),
    Sid.CODE_SETTING: Offer(_NON_DEFAULT, frozenset(Setting)),
}


class Services:
    """The state that requests act on. Timing and silence are the server's business."""

    def __init__(
        self,
        catalogue: Catalogue,
        application: Application,
        memory: FaultMemory,
        security: Security,
        max_message_bytes: int,
        admit: Admit | None = None,
    ) -> None:
        self.session = Session.DEFAULT
        self.resetting = False
        self._catalogue = catalogue
        self._application = application
        self._memory = memory
        self._security = security
        self._admit = admit
        self._download = download = Download(catalogue, application, max_message_bytes)
        self._now = 0.0
        # Each takes the request and gives the reply, both without the service ID and the sub-function's bit 7.
        self._handlers: dict[int, Callable[[bytes], bytes | Job | Unhurried]] = {
            Sid.SESSION_CONTROL: self._session_control,
            Sid.ECU_RESET: self._reset,
            Sid.CLEAR_CODES: self._clear_codes,
            Sid.READ_CODES: self._read_codes,
            Sid.READ_DATA: self._read_data,
            Sid.SECURITY_ACCESS: self._security_access,
            Sid.COMMUNICATION_CONTROL: self._communication_control,
            Sid.WRITE_DATA: self._write_data,
            Sid.IO_CONTROL: self._io_control,
            Sid.ROUTINE_CONTROL: self._routine_control,
            Sid.REQUEST_DOWNLOAD: lambda data: download.request(data, security.unlocked),
            Sid.TRANSFER_DATA: download.transfer,
            Sid.TRANSFER_EXIT: download.exit,
            Sid.TESTER_PRESENT: self._tester_present,
            Sid.CODE_SETTING: self._code_setting,
        }

    def handle(self, request: bytes, now: float) -> bytes | Job | Unhurried:
        """The positive reply after its first byte. Raises Negative."""
        offer, data = OFFERS.get(request[0]), request[1:]
        if offer is None:
            raise Negative(Nrc.UNKNOWN_SERVICE)
        require(self.session in offer.sessions, Nrc.SERVICE_NOT_IN_SESSION)
        if offer.sub_functions is not None:
            require(data, Nrc.WRONG_LENGTH)
            data = bytes([data[0] & ~SUPPRESS]) + data[1:]
            require(data[0] in offer.sub_functions, Nrc.UNKNOWN_SUB_FUNCTION)
        self._now = now
        return self._handlers[request[0]](data)

    def enter(self, session: Session) -> None:
        """Every change of session comes through here: by request, by S3 and by reset."""
        self.session = session
        self._security.lock()
        self._download.abort()
        if session is Session.DEFAULT:
            self._memory.enabled = True
            self._application.communication(rx=True, tx=True)
        self._application.session_entered(session)

    def _session_control(self, data: bytes) -> bytes | Job:
        require(len(data) == 1, Nrc.WRONG_LENGTH)
        session = Session(data[0])

        def enter() -> bytes:
            self.enter(session)
            return data + round(P2_S * 1000).to_bytes(2) + round(P2_STAR_S * 100).to_bytes(2)

        if self._admit is None or (check := self._admit(session)) is None:
            return enter()

        async def check_first() -> bytes:
            await check()
            return enter()

        return check_first

    def _reset(self, data: bytes) -> bytes:
        require(len(data) == 1, Nrc.WRONG_LENGTH)
        self._application.check_reset()
        self.enter(Session.DEFAULT)
        self.resetting = True
        return data

    def _tester_present(self, data: bytes) -> bytes:
        require(len(data) == 1, Nrc.WRONG_LENGTH)
        return data

    def _clear_codes(self, data: bytes) -> Job:
        require(len(data) in (3, 4), Nrc.WRONG_LENGTH)
        group = int.from_bytes(data[:3])
        # A fourth byte selects a user-defined memory, and there is none.
        require(len(data) == 3 and (group == ALL_CODES or group in self._memory.entries), Nrc.OUT_OF_RANGE)

        async def clear() -> bytes:
            await self._application.clear_codes(group, self._security.unlocked)
            return b""

        return clear

    def _read_codes(self, data: bytes) -> bytes | Job:
        kind, memory = Report(data[0]), self._memory
        reply = data[:1] + report(memory, kind, data[1:])
        detailed = kind in (Report.FREEZE_FRAME_LIST, Report.FREEZE_FRAMES, Report.EXTENDED_DATA)
        if not (memory.unstored_change if detailed else memory.unstored_milestone):
            return reply

        async def store_first() -> bytes:
            await self._application.store_codes()
            return reply

        return store_first

    def _code_setting(self, data: bytes) -> bytes:
        require(len(data) in (1, 4), Nrc.WRONG_LENGTH)
        require(len(data) == 1 or int.from_bytes(data[1:]) == ALL_CODES, Nrc.OUT_OF_RANGE)
        self._memory.enabled = data[0] == Setting.ON
        return data[:1]

    def _read_data(self, data: bytes) -> bytes | Job:
        require(0 < len(data) <= 2 * MAX_DIDS_PER_READ and len(data) % 2 == 0, Nrc.WRONG_LENGTH)
        parts: list[bytes | Job] = []
        for start in range(0, len(data), 2):
            echo = data[start : start + 2]
            if (number := int.from_bytes(echo)) == self._catalogue.session_did:
                parts += echo, self.session.to_bytes()
            elif did := self._catalogue.data.get(number):
                parts += echo, self._application.read(did)
        require(parts, Nrc.OUT_OF_RANGE)
        ready = [part for part in parts if isinstance(part, bytes)]
        if len(ready) == len(parts):
            return b"".join(ready)

        async def fetch() -> bytes:
            return b"".join([part if isinstance(part, bytes) else await part() for part in parts])

        return fetch

    def _write_data(self, data: bytes) -> Job:
        require(len(data) >= 3, Nrc.WRONG_LENGTH)
        did = self._did(data)
        access = self._offered(did.write)
        values = _decoded(did.record, data[2:])
        self._unlocked(access)
        _in_range(did.record, values)

        async def write() -> bytes:
            await self._application.write(did, values)
            return data[:2]

        return write

    def _io_control(self, data: bytes) -> bytes:
        require(len(data) >= 3, Nrc.WRONG_LENGTH)
        did = self._did(data)
        access = self._offered(did.control)
        require(data[2] <= max(Control), Nrc.OUT_OF_RANGE)
        state = did.record if data[2] == Control.ADJUST else Record()
        values = _decoded(state, data[3:])
        _in_range(state, values)
        self._unlocked(access)
        return data[:3] + did.record.encode(self._application.control(did, Control(data[2]), values))

    def _routine_control(self, data: bytes) -> Job | Unhurried:
        require(len(data) >= 3, Nrc.WRONG_LENGTH)
        if (routine := self._catalogue.routines.get(int.from_bytes(data[1:3]))) is None:
            raise Negative(Nrc.OUT_OF_RANGE)
        self._unlocked(self._offered(routine.access))
        require(min(RoutineStep) <= data[0] <= max(RoutineStep), Nrc.UNKNOWN_SUB_FUNCTION)
        record = routine.options if data[0] == RoutineStep.START else Record()
        options = _decoded(record, data[3:])
        _in_range(record, options)

        async def step() -> bytes:
            results = await self._application.routine(routine, RoutineStep(data[0]), options)
            return data[:3] + routine.results.encode(results)

        return Unhurried(step) if routine.awaited and data[0] == RoutineStep.START else step

    def _security_access(self, data: bytes) -> bytes | Job:
        security = self._security
        level = data[0] - 1 | 1  # the key goes with the sub-function after its seed's
        require(level in (security.scheme.level, security.scheme.flash_level), Nrc.UNKNOWN_SUB_FUNCTION)
        if level != (offered := security.scheme.level_in(self.session)):
            raise Negative(Nrc.SUB_FUNCTION_NOT_IN_SESSION, f"level {offered:02X} unlocks this session")
        if data[0] == level:
            require(len(data) == 1, Nrc.WRONG_LENGTH)
            return data + security.seed(self._now, level)
        attempts = security.attempts
        verdict = security.try_key(data[1:], self._now)
        if verdict is None and attempts == 0:
            return data[:1]

        async def store_first() -> bytes:
            await self._application.store_attempts(security.attempts)
            if verdict is not None:
                raise Negative(verdict)
            return data[:1]

        return store_first

    def _communication_control(self, data: bytes) -> bytes:
        require(len(data) == 2, Nrc.WRONG_LENGTH)
        subnet, kinds = divmod(data[1], 16)
        require(subnet in (0x0, 0xF) and 1 <= kinds <= 3, Nrc.OUT_OF_RANGE)  # all networks, or the one that asks
        if kinds & 1:  # the other kind, network management frames, does not exist here
            control = data[0]
            self._application.communication(
                rx=not control & Communication.DISABLE_RX, tx=not control & Communication.DISABLE_TX
            )
        return data[:1]

    def _did(self, data: bytes) -> DataId:
        if (did := self._catalogue.data.get(int.from_bytes(data[:2]))) is None:
            raise Negative(Nrc.OUT_OF_RANGE)
        return did

    def _offered(self, access: Access | None) -> Access:
        if access is None or self.session not in access.sessions:
            raise Negative(Nrc.OUT_OF_RANGE)
        return access

    def _unlocked(self, access: Access) -> None:
        require(self._security.unlocked or not access.needs_unlock, Nrc.LOCKED)


def _decoded(record: Record, data: bytes) -> Values:
    try:
        return record.decode(data)
    except LengthError:
        raise Negative(Nrc.WRONG_LENGTH) from None


def _in_range(record: Record, values: Values) -> None:
    try:
        record.check(values)
    except ValueError as error:
        raise Negative(Nrc.OUT_OF_RANGE, str(error)) from None
