import asyncio
import os
import random
import resource
import signal
import sqlite3
import time
from contextlib import closing

import pytest
from udsoncan.exceptions import TimeoutException

from ecu.core.store import FILE_NAME, Store, StoreError
from ecu.model.faults import Fault
from tests.links.uds.live import Daemon, value
from tests.links.uds.rig import SECRET
from tests.support import eventually

LIT = 3


def put(folder, **records):
    with closing(Store(folder)) as store:
        for key, record in records.items():
            asyncio.run(store.put(key, record))


def write_for_ever(folder, acknowledgements):
    async def write():
        store = Store(folder)
        count = (store.get("count") or [0])[0]
        while count := count + 1:
            await store.put("count", [count] * (1 + count * 37 % 900))
            os.write(acknowledgements, count.to_bytes(4))

    asyncio.run(write())


@pytest.mark.filterwarnings("ignore:.*fork")
def test_200_kills_lose_nothing_that_was_acknowledged(tmp_path):
    rng, cut_short = random.Random(1), 0
    for _ in range(200):
        reader, writer = os.pipe()
        if not (child := os.fork()):
            try:
                write_for_ever(tmp_path, writer)
            finally:
                os._exit(1)
        os.close(writer)
        with os.fdopen(reader, "rb") as pipe:
            first = pipe.read(4)
            time.sleep(rng.uniform(0, 0.01))  # the random moment
            os.kill(child, signal.SIGKILL)
            assert os.waitpid(child, 0)[1] == signal.SIGKILL
            acknowledged = int.from_bytes((first + pipe.read())[-4:])
        cut_short += (tmp_path / f"{FILE_NAME}-journal").exists()
        with closing(Store(tmp_path)) as store:
            assert store.problem is None
            count = store.get("count")[0]
            assert count - acknowledged in (0, 1)
            assert store.get("count") == [count] * (1 + count * 37 % 900)
    assert cut_short > 10  # or the kills missed the writes


def scribble(path):
    data = path.read_bytes()
    path.write_bytes(data[:1024] + random.Random(1).randbytes(len(data) - 1024))


def execute(script):
    def change(path):
        with closing(sqlite3.connect(path)) as db:
            db.executescript(script)

    return change


DAMAGE = {
    "scribbled": scribble,
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:1500]),
    "foreign": lambda path: path.write_text("not a database" * 99),
    "table": execute("DROP TABLE outbox"),
    "record": execute("UPDATE records SET json = '{'"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_set_aside_every_time(tmp_path, damage):
    for number in (1, 2):
        put(tmp_path, vin="x" * 3000)
        DAMAGE[damage](tmp_path / FILE_NAME)
        damaged = (tmp_path / FILE_NAME).read_bytes()
        with closing(Store(tmp_path)) as store:
            asyncio.run(store.put("new", 1))
            assert (store.get("vin"), store.get("new")) == (None, 1)
            assert f"damaged-{number}" in store.problem
        assert (tmp_path / f"{FILE_NAME}.damaged-{number}").read_bytes() == damaged


def test_a_newer_format_is_left_untouched(tmp_path):
    put(tmp_path, vin="x")
    execute("PRAGMA user_version = 99")(tmp_path / FILE_NAME)
    before = (tmp_path / FILE_NAME).read_bytes()
    with closing(Store(tmp_path)) as store, pytest.raises(StoreError, match="format 99 is newer"):
        asyncio.run(store.put("vin", "y"))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("on", "off"), [("max_page_count = 1", "max_page_count = 999"), ("query_only = 1", "query_only = 0")]
)
async def test_a_full_or_read_only_store_keeps_the_old_value_and_recovers(tmp_path, on, off):
    with closing(Store(tmp_path)) as store:
        await store.put("vin", "old")
        await store.transact(lambda db: db.execute(f"PRAGMA {on}").fetchall())
        with pytest.raises(StoreError):
            await store.put("vin", "new" * 9999)
        assert (store.get("vin"), store.problem is None) == ("old", False)
        await store.transact(lambda db: db.execute(f"PRAGMA {off}").fetchall())
        await store.put("vin", "new")
        assert store.problem is None


@pytest.mark.parametrize("trouble", ["damaged", "newer", "unusable", "full"])
def test_the_daemon_protects_and_answers_whatever_the_store_does(tmp_path, trouble):
    (tmp_path / "secret").write_bytes(SECRET)
    daemon = Daemon(tmp_path, tmp_path / "secret")
    path = daemon.state_dir / FILE_NAME
    if trouble == "unusable":
        path.mkdir(parents=True)
    else:
        put(daemon.state_dir, filler="x" * 99_000)
        {"damaged": scribble, "newer": execute("PRAGMA user_version = 99"), "full": id}[trouble](path)
    with daemon, daemon.client() as client:
        if trouble == "full":
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, 1))
            client.ecu_reset(1)  # which has something to write
            client.set_config("request_timeout", 1)
        eventually(lambda: answers(client, lost=trouble != "full"))


def answers(client, lost):
    try:
        failing = {dtc.id for dtc in client.get_dtc_by_status_mask(0x01).service_data.dtcs}
        return (value(client, 0x0100), failing) == (LIT, {Fault.STORE.dtc, *[Fault.CALIBRATION_LOST.dtc] * lost})
    except TimeoutException:
        return False
