import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from diagnostics.codes import Report
from diagnostics.memory import AGING_CYCLES, FaultMemory, freeze_frame
from diagnostics.reports import report

DTC = 0xF00316


def play(memory, events):
    """f fails, p passes, n starts the next cycle and c clears. Gives the status after each."""
    actions = {
        "f": lambda: memory.failed(DTC, lambda: freeze_frame({0xF186: b"\3"})),
        "p": lambda: memory.passed(DTC),
        "n": memory.next_cycle,
        "c": memory.clear,
    }
    statuses = []
    for event in events:
        actions[event]()
        statuses.append(f"{memory.entries[DTC].status:02X}")
    return " ".join(statuses)


@pytest.mark.parametrize(
    ("events", "statuses"),
    [
        ("cpfpnpn", "50 00 2F 2E 6C 2C 68"),
        ("fnf", "2F 6D 2F"),
        ("fpnnn", "2F 2E 6C 6C 6C"),
        ("npn", "50 00 40"),
        ("fcf", "2F 50 2F"),
    ],
)
def test_status_byte(events, statuses):
    assert play(FaultMemory([DTC]), events) == statuses


def test_only_clean_tested_cycles_age_a_code():
    memory = FaultMemory([DTC])
    play(memory, "fn" + "pn" * 20 + "pfpn" + "pnn" * (AGING_CYCLES - 1))
    entry = memory.entries[DTC]
    assert (entry.status, entry.aging, entry.occurrences, len(entry.frames)) == (0x68, AGING_CYCLES - 1, 2, 2)
    assert play(memory, "pnp") == "28 60 20"
    assert (entry.occurrences, entry.frames) == (0, ())


def test_a_fault_that_toggles_is_one_milestone_and_its_counter_saturates():
    memory = FaultMemory([DTC])
    play(memory, "fp" * 300)
    assert (memory.milestones, memory.entries[DTC].occurrences) == (1, 255)


def test_setting_off_freezes_the_status_but_not_a_clear():
    memory = FaultMemory([DTC])
    play(memory, "f")
    memory.enabled = False
    assert play(memory, "pcf") == "2F 50 50"


@given(st.text("fpnc", max_size=30))
def test_a_dump_restores_all_but_test_failed(events):
    memory, restored = FaultMemory([DTC]), FaultMemory([DTC])
    play(memory, events)
    assert restored.restore(json.loads(json.dumps(memory.dump())))
    memory.entries[DTC].status &= 0x7E
    assert restored.entries == memory.entries


JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-1, 300) | st.floats() | st.sampled_from(["", "01", "zz"]),
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(st.sampled_from(["F00316", "x"]), inner),
)


@given(JSON)
def test_an_ill_shaped_entry_costs_only_itself(junk):
    memory = FaultMemory([DTC, 1])
    memory.restore(junk)
    memory.restore({"F00316": junk, "000001": [0x2C, 3, 0], "000002": [0x2C, 1, 0]})
    memory.next_cycle()
    assert memory.entries[1].occurrences == 3
    for kind in (Report.FREEZE_FRAMES, Report.EXTENDED_DATA):
        assert report(memory, kind, bytes.fromhex("F00316FF"))[3] <= 0x7F
