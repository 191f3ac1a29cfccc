from functools import partial

import pytest
from e2e import p01, p02, p05, p11
from hypothesis import given
from hypothesis import strategies as st

from dbc.e2e import Profile1, Profile2, Profile5, Profile11, Receiver, Verdict, crc8

ZEROS, MIXED = bytes(8), bytes.fromhex("0000112233445566")


@pytest.mark.parametrize(
    ("data", "crc"), [(b"123456789", 0x37), (bytes(4), 0x00), (b"\xf2\x01\x83", 0xC6), (b"\xff" * 4, 0x2D)]
)
def test_crc_check_values(data, crc):
    assert crc8(data) == crc


@pytest.mark.parametrize(
    ("nibble_mode", "data", "headers"),
    [
        (False, ZEROS, ["cc00", "9101"]),
        (False, MIXED, ["dd00", "8001"]),
        (True, ZEROS, ["2a10", "7711"]),
        (True, MIXED, ["3b10", "6611"]),
    ],
)
def test_reference_frames(nibble_mode, data, headers):
    profile = Profile11(0x123, nibble_mode)
    assert [profile.protect(data, counter) for counter in (0, 1)] == [bytes.fromhex(h) + data[2:] for h in headers]


@given(st.binary(min_size=5, max_size=30), st.integers(0, 0xFFFF), st.booleans(), st.integers(0, 14), st.integers(0, 3))
def test_agrees_with_autosar_e2e(data, data_id, nibble_mode, counter, byte):
    data_id &= 0xFFF if nibble_mode else 0xFFFF
    profile = Profile11(data_id, nibble_mode, 8 * byte, 8 * byte + 8, 8 * byte + 12)
    peer = {"data_id_mode": p11.E2E_P11_DATAID_NIBBLE if nibble_mode else p11.E2E_P11_DATAID_BOTH, "offset": byte}
    frame = bytearray(profile.protect(data, counter))
    assert p11.e2e_p11_check(frame, data_id, **peer)
    p11.e2e_p11_protect(frame, data_id, **peer)
    assert frame == profile.protect(data, counter + 1)
    assert profile.counter(bytes(frame)) == (counter + 1) % 15


@pytest.mark.parametrize("nibble_mode", [False, True])
def test_any_flipped_bit_and_another_data_id_are_caught(nibble_mode):
    profile = Profile11(0x123, nibble_mode)
    frame = int.from_bytes(profile.protect(MIXED, 4))
    assert {profile.counter((frame ^ 1 << bit).to_bytes(8)) for bit in range(64)} == {None}
    assert {Profile11(other, nibble_mode).counter(frame.to_bytes(8)) for other in (0x124, 0x223)} == {None}


@pytest.mark.parametrize(
    ("counters", "verdicts"),
    [
        ([13, 14, 0, 1], "OK OK OK OK"),
        ([5, 5, 5, 6], "OK REPEATED REPEATED OK"),
        ([13, 1, 5, 6], "OK OK WRONG_SEQUENCE OK"),
        ([5, 4, 3], "OK WRONG_SEQUENCE WRONG_SEQUENCE"),
    ],
)
def test_counter_rules(counters, verdicts):
    profile = Profile11(7)
    receiver = Receiver(profile)
    assert " ".join(receiver.check(profile.protect(ZEROS, counter)).name for counter in counters) == verdicts


def test_counter_15_is_never_valid():
    body = b"\x0f" + bytes(6)
    assert Receiver(Profile11(7)).check(bytes([crc8(b"\x07\x00" + body)]) + body) is Verdict.WRONG_SEQUENCE


FRAMES = st.binary(min_size=6, max_size=64)
P01_MODES = {
    "both": p01.E2E_P01_DATAID_BOTH,
    "alt": p01.E2E_P01_DATAID_ALT,
    "low": p01.E2E_P01_DATAID_LOW,
    "nibble": p01.E2E_P01_DATAID_NIBBLE,
}


def agrees(profile, data, counter, check, protect):
    """Each accepts what the other protects, they count alike, and a flipped bit is caught."""
    frame = bytearray(profile.protect(data, counter))
    assert check(frame)
    protect(frame)
    assert frame == profile.protect(data, counter + 1)
    assert profile.counter(bytes(frame)) == (counter + 1) % profile.counter_values
    frame[-1] ^= 0x10
    assert profile.counter(bytes(frame)) is None


@given(FRAMES, st.integers(0, 0xFFFF), st.sampled_from(list(P01_MODES)), st.integers(0, 14), st.integers(0, 3))
def test_profile_1_agrees_with_autosar_e2e(data, data_id, mode, counter, byte):
    data_id &= 0xFFF if mode == "nibble" else 0xFFFF
    peer = {"data_id": data_id, "data_id_mode": P01_MODES[mode], "offset": byte}
    profile = Profile1(data_id, mode, 8 * byte, 8 * byte + 8, 8 * byte + 12)
    agrees(profile, data[:30], counter, partial(p01.e2e_p01_check, **peer), partial(p01.e2e_p01_protect, **peer))


@given(FRAMES, st.binary(min_size=16, max_size=16), st.integers(0, 15))
def test_profile_2_agrees_with_autosar_e2e(data, data_ids, counter):
    peer = {"data_id_list": data_ids}
    agrees(Profile2(data_ids), data, counter, partial(p02.e2e_p02_check, **peer), partial(p02.e2e_p02_protect, **peer))


@given(FRAMES, st.integers(0, 0xFFFF), st.integers(0, 255) | st.just(255), st.integers(0, 2))
def test_profile_5_agrees_with_autosar_e2e(data, data_id, counter, byte):
    peer = {"data_id": data_id, "offset": byte}
    profile = Profile5(data_id, 8 * byte)
    agrees(profile, data, counter, partial(p05.e2e_p05_check, **peer), partial(p05.e2e_p05_protect, **peer))


@pytest.mark.parametrize(
    ("profile", "settings", "counters", "verdicts"),
    [
        (Profile2(bytes(16)), {}, [14, 15, 0], "OK OK OK"),
        (Profile5(1), {"max_step": 10}, [250, 4, 15, 16], "OK OK WRONG_SEQUENCE OK"),
        (Profile1(1), {"max_step": 1}, [3, 4, 6], "OK OK WRONG_SEQUENCE"),
        (
            Profile11(1),
            {"good_frames": 3},
            [1, 1, 2, 2, 3, 4, 5],
            "OK REPEATED UNTRUSTED REPEATED UNTRUSTED UNTRUSTED OK",
        ),
    ],
)
def test_tolerance_and_trust(profile, settings, counters, verdicts):
    receiver = Receiver(profile, **settings)
    assert " ".join(receiver.check(profile.protect(ZEROS, counter)).name for counter in counters) == verdicts


def test_a_buffer_that_is_used_again_is_judged_by_what_it_holds_now():
    profile = Profile11(7)
    receiver, buffer = Receiver(profile), bytearray(profile.protect(bytes(8), 1))
    assert [receiver.check(buffer), receiver.check(buffer)] == [Verdict.OK, Verdict.REPEATED]
    buffer[7] ^= 1
    assert receiver.check(buffer) is Verdict.CORRUPT
