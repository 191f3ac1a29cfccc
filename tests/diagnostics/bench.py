"""A small application and a host on simulated time, which takes and gives whole messages in hex."""

from diagnostics.application import Access, Catalogue, DataId, Region, Routine
from diagnostics.codes import Control, Session
from diagnostics.isotp import Settings, Transport
from diagnostics.memory import FaultMemory
from diagnostics.records import Number, Record, Text
from diagnostics.security import Security, key_for
from diagnostics.server import Server

SECRET = b"sixteen or more bytes"
LOCKED = Access(frozenset({Session.EXTENDED}), needs_unlock=True)
LEVEL = Record(Number("level", 1, limits=(0, 100)))
CATALOGUE = Catalogue(
    [
        DataId(0x0001, "level", "", LEVEL, write=LOCKED, control=LOCKED),
        DataId(0x0002, "slow", "", LEVEL),
        DataId(0x0003, "long", "", Record(Text("long"))),
        DataId(0x0004, "broken", "", LEVEL),
    ],
    [Routine(0x0200, "open", "", Access(), Record(), LEVEL), Routine(0x0201, "guarded", "", LOCKED, LEVEL, LEVEL)],
    [Region(0x10, "image", "", 1000)],
)


class Bench:
    def __init__(self, attempts=0, secret=SECRET):
        self.now = 0.0
        self.level, self.override, self.frames = 7, None, (True, True)
        self.image, self.closed = bytearray(), []
        self.changes = 0  # calls that only an unlocked tester may cause
        self.stored_attempts, self.code_stores = attempts, 0
        self.holding_jobs, self.job, self.resets = False, None, 0
        self.replies, self._to_tester = [], []
        self.memory = FaultMemory([0xF00316, 0xC14087])
        self.security = Security(secret, self.now, attempts)
        self.server = Server(self, CATALOGUE, self, self.memory, self.security, Settings())
        self._functional = False
        self._tester = Transport(Settings(), self._to_server)

    def ask(self, request, functional=False):
        self._functional = functional
        self._tester.send(bytes.fromhex(request), self.now)
        self._tester.poll(self.now)
        self._functional = False
        return self.wait(0)

    def wait(self, seconds):
        """The replies meanwhile, joined by commas."""
        end = self.now + seconds
        while True:
            if self._to_tester:
                if message := self._tester.receive(self._to_tester.pop(0), self.now):
                    self.replies.append((self.now, message.hex(" ").upper()))
            elif self.job and not self.holding_jobs:
                self._run_job()
            elif (due := min(self.server.deadline, self._tester.deadline)) <= end:
                self.now = max(self.now, due)
                self.server.poll(self.now)
            else:
                break
            self._tester.poll(self.now)
        self.now = end
        self.times, replies, self.replies = [at for at, _ in self.replies], self.replies, []
        return ", ".join(reply for _, reply in replies)

    def key(self):
        return key_for(SECRET, bytes.fromhex(self.ask("27 01"))[2:]).hex()

    def unlock(self, session="03"):
        self.ask(f"10 {session}")
        assert self.ask(f"27 02 {self.key()}") == "67 02"

    def _to_server(self, frame):
        self.server.receive(frame, self.now, functional=self._functional)
        return True

    def _run_job(self):
        job, self.job = self.job, None
        try:
            job().send(None)
        except StopIteration as done:
            self.server.finish(job, done.value, self.now)
        except Exception as error:
            self.server.finish(job, error, self.now)

    # The host

    def send_frame(self, frame):
        self._to_tester.append(frame)
        return True

    def start_job(self, job):
        self.job = job

    def cancel_job(self):
        self.job = None

    def reset(self):
        self.resets += 1

    # The application

    def read(self, did):
        async def slow():
            return b"\x2a"

        return {"level": bytes([self.level]), "slow": slow, "long": b"x" * 1000}[did.name]

    async def write(self, did, values):
        self.level = values["level"]
        self.changes += 1

    def control(self, did, control, values):
        self.override = None if control is Control.RETURN else values.get("level", self.level)
        self.changes += 1
        return {"level": self.level if self.override is None else self.override}

    async def routine(self, routine, step, options):
        self.changes += routine.access.needs_unlock
        return {"level": options.get("level", step)}

    def communication(self, rx, tx):
        self.frames = rx, tx

    def check_reset(self):
        pass

    def session_entered(self, session):
        if session is not Session.EXTENDED:
            self.override = None

    async def clear_codes(self, group, unlocked):
        self.memory.clear(group)
        await self.store_codes()

    async def store_codes(self):
        self.code_stores += 1
        self.memory.mark_stored(self.memory.milestones, self.memory.changes)

    async def store_attempts(self, attempts):
        self.stored_attempts = attempts

    async def open_download(self, region, size):
        self.image.clear()
        self.changes += 1

    async def write_download(self, offset, data):
        assert offset == len(self.image)
        self.image += data
        self.changes += 1

    def close_download(self, complete):
        self.closed.append(complete)
