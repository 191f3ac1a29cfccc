import hashlib
import hmac
from itertools import pairwise
from math import inf

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diagnostics.codes import Negative, Nrc, Session, Sid
from diagnostics.security import Security
from tests.diagnostics.bench import SECRET, Bench

WRONG_KEY = "27 02" + "00" * 32

# What each request gets from a fresh server in the state of its heading.
TABLE = """
default
10 01 -> 50 01 00 32 01 F4; 10 03 -> 50 03 00 32 01 F4; 10 83 ->; 10 -> 7F 10 13; 10 04 -> 7F 10 12
10 84 -> 7F 10 12; 10 04 00 -> 7F 10 12; 10 01 00 -> 7F 10 13
11 01 -> 51 01; 11 03 -> 51 03; 11 04 -> 7F 11 12; 11 01 00 -> 7F 11 13; 11 82 ->
3E 00 -> 7E 00; 3E 80 ->; 3E 01 -> 7F 3E 12; 3E -> 7F 3E 13; 3E 00 00 -> 7F 3E 13
23 00 -> 7F 23 11; FF -> 7F FF 11; 27 -> 7F 27 7F; 28 00 01 -> 7F 28 7F; 85 01 -> 7F 85 7F
2E 0001 05 -> 7F 2E 7F; 2F 0001 00 -> 7F 2F 7F; 34 -> 7F 34 7F; 36 01 00 -> 7F 36 7F; 37 -> 7F 37 7F
22 -> 7F 22 13; 22 00 -> 7F 22 13; 22 0001 00 -> 7F 22 13; 22 8001 -> 7F 22 31; 22 F186 -> 62 F1 86 01
22 0001 9999 0002 F186 -> 62 00 01 07 00 02 2A F1 86 01; 22 0003 0003 0003 0003 0003 -> 7F 22 14
22 0004 -> 7F 22 10
14 FFFFFF -> 54; 14 F00316 -> 54; 14 123456 -> 7F 14 31; 14 FFFF -> 7F 14 13; 14 FFFFFF 01 -> 7F 14 31
19 -> 7F 19 13; 19 05 -> 7F 19 12; 19 02 -> 7F 19 13; 19 0A 00 -> 7F 19 13; 19 82 FF ->; 19 02 08 -> 59 02 7F
19 0A -> 59 0A 7F F0 03 16 50 C1 40 87 50; 19 03 -> 59 03; 19 14 -> 59 14; 19 04 F00316 FF -> 59 04 F0 03 16 50
19 04 123456 FF -> 7F 19 31; 19 04 F00316 03 -> 7F 19 31; 19 06 F00316 00 -> 7F 19 31; 19 06 F00316 -> 7F 19 13
31 01 0200 -> 71 01 02 00 01; 31 81 0200 ->; 31 01 02 -> 7F 31 13; 31 01 0201 05 -> 7F 31 31
31 04 0999 -> 7F 31 31; 31 04 0200 -> 7F 31 12; 31 00 0200 00 -> 7F 31 12; 31 01 0200 00 -> 7F 31 13
functional
3E 00 -> 7E 00; 23 00 ->; 10 04 ->; 22 9999 ->; 85 01 ->; 31 04 0200 ->; 22 00 -> 7F 22 13
22 0001 0001 0001 -> 62 00 01 07 00 01 07 00 01 07
extended
2E 0001 -> 7F 2E 13; 2E 0002 05 -> 7F 2E 31; 2E 0001 05 05 -> 7F 2E 13; 2E 0001 FF -> 7F 2E 33
2F 0001 -> 7F 2F 13; 2F 0002 00 -> 7F 2F 31; 2F 0001 04 -> 7F 2F 31; 2F 0001 03 -> 7F 2F 13
2F 0001 00 05 -> 7F 2F 13; 2F 0001 03 FF -> 7F 2F 31; 2F 0001 03 05 -> 7F 2F 33; 31 04 0201 -> 7F 31 33
27 -> 7F 27 13; 27 03 -> 7F 27 12; 27 01 00 -> 7F 27 13; 27 02 00 -> 7F 27 24
28 03 01 -> 68 03; 28 83 F3 ->; 28 04 01 0001 -> 7F 28 12; 28 00 -> 7F 28 13; 28 00 00 -> 7F 28 31
28 00 11 -> 7F 28 31; 85 02 -> C5 02; 85 01 FFFFFF -> C5 01; 85 03 -> 7F 85 12; 85 01 00 -> 7F 85 13
85 02 F00316 -> 7F 85 31; 34 00 11 10 05 -> 7F 34 7F
unlocked
2E 0001 05 -> 6E 00 01; 2E 0001 65 -> 7F 2E 31; 2F 0001 03 09 -> 6F 00 01 03 09; 2F 0001 02 -> 6F 00 01 02 07
31 01 0201 05 -> 71 01 02 01 05; 31 01 0201 65 -> 7F 31 31; 31 03 0201 05 -> 7F 31 13; 27 02 00 -> 7F 27 24
27 01 -> 67 01 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00
programming
34 00 11 10 -> 7F 34 13; 34 10 11 10 05 -> 7F 34 31; 34 00 01 10 05 -> 7F 34 31; 34 00 12 10 05 -> 7F 34 13
34 00 11 11 05 -> 7F 34 31; 34 00 11 10 00 -> 7F 34 31; 34 00 21 10 03E9 -> 7F 34 31; 34 00 11 10 05 -> 7F 34 33
36 -> 7F 36 13; 36 01 00 -> 7F 36 24; 37 -> 7F 37 24; 37 00 -> 7F 37 13; 2E 0001 05 -> 7F 2E 31
"""


def cases():
    for line in TABLE.strip().splitlines():
        if "->" not in line:
            state = line
            continue
        for case in line.split(";"):
            yield state, *(side.strip() for side in case.split("->"))


@pytest.mark.parametrize(("state", "request_", "reply"), list(cases()))
def test_reply(state, request_, reply):
    bench = Bench()
    if state == "unlocked":
        bench.unlock()
    else:
        bench.ask({"extended": "10 03", "programming": "10 02"}.get(state, "3E 80"))
    assert bench.ask(request_, functional=state == "functional") == reply


def test_a_read_names_at_most_64_dids():
    assert Bench().ask("22" + "F186" * 64).startswith("62")
    assert Bench().ask("22" + "F186" * 65) == "7F 22 13"


def test_a_suppressed_request_still_acts():
    bench = Bench()
    bench.ask("10 83")
    assert bench.server.session is Session.EXTENDED


def test_a_slow_job_asks_for_time_and_then_answers_despite_the_suppress_bit():
    bench = Bench()
    bench.ask("10 03")
    bench.holding_jobs = True
    assert bench.ask("31 81 0200") == ""
    assert bench.wait(0.049) == "7F 31 78"
    assert bench.ask("22 0001") == "7F 22 21"
    assert bench.ask("3E 80", functional=True) == ""
    assert bench.wait(7) == ", ".join(["7F 31 78"] * 3)
    bench.holding_jobs = False
    assert bench.wait(0) == "71 01 02 00 01"
    bench.wait(4.99)
    assert bench.server.session is Session.EXTENDED


def test_endless_waiting_is_capped():
    bench = Bench()
    bench.holding_jobs = True
    bench.ask("22 0002")
    abandoned = bench.job
    assert bench.wait(100) == ", ".join(["7F 22 78"] * 10 + ["7F 22 10"])
    assert all(1.5 <= later - earlier < 5 for earlier, later in pairwise(bench.times))
    assert bench.job is None
    bench.server.finish(abandoned, b"late", bench.now)
    assert bench.ask("3E 00") == "7E 00"


def test_a_functional_request_that_was_promised_a_reply_gets_even_a_31():
    bench = Bench()
    bench.holding_jobs = True
    bench.ask("22 0002", functional=True)
    bench.wait(1)
    bench.server.finish(bench.job, Negative(Nrc.OUT_OF_RANGE, "why"), bench.now)
    assert bench.wait(0) == "7F 22 31"
    assert bench.server.refusal == "why"


def test_a_new_request_replaces_a_reply_that_nobody_fetches():
    bench = Bench()
    frames = bench._to_tester
    bench.server.receive(bytes.fromhex("03220003"), 0)
    bench.server.receive(bytes.fromhex("03220003"), 0, functional=True)  # its reply waits behind the first
    bench.server.receive(bytes.fromhex("023e00"), 0.1)
    assert [frame.hex()[:6] for frame in frames] == ["13eb62", "027e00"]


@pytest.mark.parametrize("functional", [False, True])
def test_a_keep_alive_does_not_cut_a_reply_short(functional):
    bench = Bench()
    bench.server.receive(bytes.fromhex("03220003"), 0)
    bench.server.receive(bytes.fromhex("023e80"), 0, functional=functional)
    assert bench.wait(0) == "62 00 03" + " 78" * 1000


def held(bench):
    return bench.security.unlocked, bench.override, bench.frames, bench.memory.enabled


@pytest.mark.parametrize(
    ("change", "after"),
    [
        ("10 03", (False, 9, (False, True), False)),
        ("10 02", (False, None, (False, True), False)),
        ("10 01", (False, None, (True, True), True)),
        ("11 01", (False, None, (True, True), True)),
        ("S3", (False, None, (True, True), True)),
    ],
)
def test_what_a_session_change_releases(change, after):
    bench = Bench()
    bench.unlock()
    for request in ("2F 0001 03 09", "28 02 01", "85 02"):
        bench.ask(request)
    assert held(bench) == (True, 9, (False, True), False)
    bench.wait(5.001) if change == "S3" else bench.ask(change)
    assert held(bench) == after


@pytest.mark.parametrize(("request_", "functional"), [("3E 80", True), ("22 F186", False), ("99", False)])
def test_any_request_keeps_the_session(request_, functional):
    bench = Bench()
    bench.ask("10 03")
    for _ in range(3):
        bench.wait(4.9)
        bench.ask(request_, functional)
    assert bench.server.session is Session.EXTENDED
    bench.wait(5.001)
    assert bench.server.session is Session.DEFAULT
    assert bench.server.deadline == inf


def test_s3_stands_still_while_a_slow_request_arrives():
    bench = Bench()
    bench.ask("10 03")
    bench.server.receive(bytes.fromhex("1100220001000100"), 4.9)
    for number in range(1, 10):
        bench.server.receive(bytes([0x20 + number]) + bytes(7), 4.9 + 0.9 * number)
    assert bench.server.session is Session.EXTENDED


def test_a_reset_follows_its_reply_and_nothing_is_accepted_after_it():
    bench = Bench()
    assert bench.ask("11 01") == "51 01"
    assert bench.ask("3E 00") == ""
    bench.wait(10)
    assert bench.resets == 1


def test_the_key_is_the_seeds_hmac_and_works_once():
    bench = Bench()
    bench.ask("10 03")
    seeds = [bytes.fromhex(bench.ask("27 01"))[2:] for _ in range(20)]
    assert len(set(seeds)) == 20
    key = hmac.new(SECRET, seeds[-1], hashlib.sha256).hexdigest()
    assert bench.ask(f"27 02 {key[:-2]}") == "7F 27 13"
    assert bench.ask(f"27 02 {key}") == "67 02"
    bench.ask("10 03")
    assert bench.ask(f"27 02 {key}") == "7F 27 24"
    bench.ask("27 01")
    assert bench.ask(f"27 02 {key}") == "7F 27 35"


def test_three_wrong_keys_start_a_delay_that_survives_sessions_and_restarts():
    bench = Bench()
    for attempts, verdict in enumerate(("35", "35", "36"), 1):
        bench.ask("10 03")
        key = bench.key()
        assert bench.ask(WRONG_KEY) == f"7F 27 {verdict}"
        assert bench.stored_attempts == attempts
        assert bench.ask(f"27 02 {key}") == ("7F 27 37" if verdict == "36" else "7F 27 24")
    for delayed in (bench, Bench(bench.stored_attempts)):
        delayed.wait(9.9)
        delayed.ask("10 03")
        assert delayed.ask("27 01") == "7F 27 37"
        delayed.wait(0.2)
        delayed.key()
        assert delayed.ask(WRONG_KEY) == "7F 27 36"
        delayed.wait(10.1)
        delayed.unlock()
        assert delayed.stored_attempts == 0


def test_a_locked_server_never_gives_a_zero_seed():
    draws = iter([bytes(16), b"\1" * 16])
    assert Security(SECRET, 0, random=lambda size: next(draws)).seed(0) == b"\1" * 16


def test_without_a_secret_nothing_unlocks():
    bench = Bench(secret=None)
    bench.ask("10 03")
    assert (bench.ask("27 01"), bench.ask(WRONG_KEY)) == ("7F 27 22", "7F 27 22")


def test_download():
    bench = Bench()
    bench.unlock("02")
    assert bench.ask("34 00 21 10 012C") == "74 20 0F FF"
    assert bench.ask("34 00 21 10 012C") == "7F 34 22"
    assert bench.ask("36 00 00") == "7F 36 73"
    assert bench.ask("36 01") == "7F 36 13"
    for number in range(1, 300):
        for _ in range(2):
            assert bench.ask(f"36 {number % 256:02X} {number % 251:02X}") == f"76 {number % 256:02X}"
    assert bench.ask("37") == "7F 37 24"
    assert bench.ask("36 2D 00") == "7F 36 73"
    assert bench.ask("36 2C 00 00") == "7F 36 71"
    assert bench.ask("36 2C 31") == "76 2C"
    assert bench.ask("36 2D 00") == "7F 36 24"
    assert bench.ask("37") == "77"
    assert (bench.image, bench.closed) == (bytes(number % 251 for number in range(1, 301)), [True])


def test_a_session_change_aborts_a_download():
    bench = Bench()
    bench.unlock("02")
    bench.ask("34 00 11 10 05")
    bench.ask("10 02")
    assert (bench.ask("36 01 00"), bench.closed) == ("7F 36 24", [False])


def test_trouble_code_reports():
    bench = Bench()
    for frame in ("01F18603", "01F18602", "01F18601"):
        bench.memory.passed(0xF00316)
        bench.memory.failed(0xF00316, lambda frame=frame: bytes.fromhex(frame))
    bench.memory.suspicion = {0xC14087: 0.5}
    assert bench.ask("19 01 08") == "59 01 7F 01 00 01"
    assert bench.ask("19 02 01") == "59 02 7F F0 03 16 2F"
    assert bench.ask("19 02 80") == "59 02 7F"
    assert bench.ask("19 03") == "59 03 F0 03 16 01 F0 03 16 02"
    assert bench.ask("19 04 F00316 01") == "59 04 F0 03 16 2F 01 01 F1 86 03"
    assert bench.ask("19 04 F00316 FF") == "59 04 F0 03 16 2F 01 01 F1 86 03 02 01 F1 86 01"
    assert bench.ask("19 06 F00316 01") == "59 06 F0 03 16 2F 01 03"
    assert bench.ask("19 06 F00316 FF") == "59 06 F0 03 16 2F 01 03 02 00"
    assert bench.ask("19 14") == "59 14 C1 40 87 40"
    assert bench.code_stores == 1


PLAUSIBLE = st.builds(
    lambda sid, parts: bytes([sid]) + bytes.fromhex("".join(parts)),
    st.sampled_from([sid for sid in Sid if sid is not Sid.ECU_RESET]),
    st.lists(st.sampled_from(["00", "01", "02", "03", "81", "11", "10", "FF", "0001", "0201", "F00316"]), max_size=4),
)
VALID = st.sampled_from(
    ["10 02", "10 03", "27 01", WRONG_KEY, "2E 0001 05", "2F 0001 03 09", "31 01 0201 05", "34 00 11 10 05", "36 01 00"]
).map(bytes.fromhex)
STEPS = st.tuples(
    st.one_of(VALID, PLAUSIBLE, st.binary(min_size=1, max_size=70)),
    st.sampled_from(["physical", "physical", "functional", "frame"]),
    st.booleans(),
    st.sampled_from([0, 0, 0.03, 3]),
)


@settings(max_examples=200)
@given(st.booleans(), st.lists(STEPS, max_size=40))
def test_arbitrary_requests_change_nothing_while_locked_and_leave_nothing_behind(unlocked, steps):
    bench = Bench()
    bench.unlock("03") if unlocked else bench.ask("10 03")
    for data, way, slow, pause_s in steps:
        allowed, changes = bench.security.unlocked, bench.changes
        if way == "frame":
            bench.server.receive(data[:64], bench.now)
        else:
            bench.ask((data[:7] if way == "functional" else data).hex(), way == "functional")
        bench.holding_jobs = slow
        bench.wait(pause_s)
        assert allowed or (bench.changes == changes and not bench.security.unlocked)
        assert "internal" not in bench.server.refusal or b"\x00\x04" in b"".join(step[0] for step in steps)
    bench.wait(60)
    assert bench.server.deadline == inf
    assert held(bench) == (False, None, (True, True), True)
    assert bench.resets or bench.ask("22 F186") == "62 F1 86 01"
