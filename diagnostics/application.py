"""What an application declares to the server, and what the server asks of it in return."""

from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple, Protocol

from diagnostics.codes import Control, RoutineStep, Session
from diagnostics.records import Record, Values

Job = Callable[[], Awaitable[bytes]]
"""The part of a reply that has to wait. The server hands it to its host to run."""

ACTIVE_SESSION_DID = 0xF186


class Access(NamedTuple):
    sessions: frozenset[Session] = frozenset(Session)
    needs_unlock: bool = False


class DataId(NamedTuple):
    """Readable in every session. `write` offers it to service 2E and `control` to 2F."""

    number: int
    name: str
    description: str
    record: Record
    write: Access | None = None
    control: Access | None = None


class Routine(NamedTuple):
    """`options` go with a start. `results` come back from a start, a stop and a request for results.

    The start of an `awaited` routine is answered with 78 for as long as the application takes. A tester that asks
    something else ends that wait, so the application must do the work outside the call.
    """

    number: int
    name: str
    description: str
    access: Access
    options: Record
    results: Record
    awaited: bool = False


class Region(NamedTuple):
    """A target of downloads, which need the programming session and an unlocked server."""

    address: int
    name: str
    description: str
    max_bytes: int


class Catalogue:
    """The server itself answers `session_did` with the active session. None means that there is no such DID."""

    def __init__(
        self,
        data: Iterable[DataId],
        routines: Iterable[Routine] = (),
        regions: Iterable[Region] = (),
        session_did: int | None = ACTIVE_SESSION_DID,
    ):
        self.session_did = session_did
        self.data = {did.number: did for did in data}
        self.routines = {routine.number: routine for routine in routines}
        self.regions = {region.address: region for region in regions}


class Application(Protocol):
    """Calls arrive one at a time, after every check that the catalogue allows. Raise Negative to refuse."""

    def read(self, did: DataId) -> bytes | Job:
        """The encoded record, or a job that fetches it."""

    async def write(self, did: DataId, values: Values) -> None:
        """Return once the values are safe."""

    def control(self, did: DataId, control: Control, values: Values) -> Values:
        """Return the state now in force. `values` is empty except with ADJUST."""

    async def routine(self, routine: Routine, step: RoutineStep, options: Values) -> Values: ...

    def communication(self, rx: bool, tx: bool) -> None:
        """Switch application frames."""

    def check_reset(self) -> None:
        """Raise Negative if a reset would do harm now."""

    def session_entered(self, session: Session) -> None:
        """Release the overrides and routines that this session does not offer."""

    async def clear_codes(self, group: int, unlocked: bool) -> None:
        """Clear the fault memory's group, and return once that is stored. Codes may be kept from a locked tester."""

    async def store_codes(self) -> None:
        """Store the fault memory before it is reported. A failure must not raise."""

    async def store_attempts(self, attempts: int) -> None:
        """Store the count of wrong keys before the verdict leaves. A failure must not raise."""

    async def open_download(self, region: Region, size: int) -> None: ...

    async def write_download(self, offset: int, data: bytes) -> None: ...

    def close_download(self, complete: bool) -> None: ...
