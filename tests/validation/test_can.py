from dataclasses import replace

import pytest

from ecu.config.can import CanConfig
from ecu.config.reference import reference_config, reference_settings
from ecu.links.can import matrix
from ecu.validation.can import review
from tests.links.can.support import own_file
from tests.links.can.test_makers_files import BOTH, KEY, VOLTS, power
from tests.support import cli, to_toml

E2E = 'BA_ "E2EProfile" BO_ {id} "P11";\nBA_ "E2EDataId" BO_ {id} 33;\n'
SOUND = power(more=E2E)
NM = {"first_id": 0x500, "last_id": 0x510, "timeout_s": 2}
FAN = {"signals": {"fan_pct": {"signal": "Batt", "factor": 5}}}
HEADER = ' SG_ Power_CHKSUM : 56|8@1+ (1,0) [0|0] "" GW\n SG_ RollingCnt : 48|4@1+ (1,0) [0|0] "" GW\n'
UNDECLARED = power(KEY + VOLTS + HEADER)
WAIVED = {"e2e": {"Power": "none"}}
LABELLED = power(more=E2E + 'VAL_ {id} Batt 200 "Substitute" 255 "SNA" ;')
J1939 = power(more=E2E + 'BA_ "ProtocolType" "J1939";', can_id=0x98FEF7FE)
PINS = {name: {"chip": "/dev/absent", "line": line} for line, name in enumerate(["proj_on", "host_irq"])}
REAL = {"kind": "linux", "i2c": "/dev/absent"} | PINS


def found(can, **changes):
    return [f"{each.kind} {each}" for each in review(reference_config(can=can, **changes))]


def check(lines, expected):
    assert len(lines) == len(expected), lines
    for line, each in zip(lines, expected, strict=True):
        start, _, words = each.partition(" ~ ")
        assert line.startswith(f"{start}: ") and words in line, line


def with_signal(line, more=""):
    return power(f"{KEY}{VOLTS} SG_ Other : 16|8@1+ {line} SEAT\n", E2E + more)


def supply(**entry):
    return {"signals": BOTH | {"supply_v": {"signal": "Batt", **entry}}}


@pytest.mark.parametrize(
    ("can", "expected"),
    [
        ({}, []),
        ({"supply_min_v": 10, "supply_max_v": 15, "timeout_s": 0.5, "unused_frames": ["thermal"]}, []),
        ({"required": []}, ["choice can.required ~ no request or vehicle frame"]),
        ({"required": ["request"]}, ["choice can.required ~ no vehicle frame"]),
        ({"on_timeout": "hold"}, ["choice can.on_timeout"]),
        ({"timeout_s": 30}, ["choice can.timeout_s ~ 30 s"]),
        ({"supply_min_v": 0, "supply_max_v": 32}, ["choice can.supply_min_v ~ 0 V", "choice can.supply_max_v ~ 32 V"]),
        ({"e2e_max_counter_step": 14}, ["choice can.e2e_max_counter_step"]),
        ({"sleep_after_s": "never"}, ["choice can.sleep_after_s ~ battery"]),
        ({"absent": ["supply_v"]}, ["choice can.absent ~ any supply"]),
        ({"unused_frames": ["request"]}, ["choice can.unused_frames ~ power_request"]),
        ({"unused_frames": ["vehicle"]}, ["choice can.unused_frames ~ ignition", "choice can.unused_frames ~ supply"]),
        ({"nm": NM}, ["error can.status_id ~ 0x510 lies in the network management range of [can.nm]"]),
        ({"nm": NM | {"first_id": 0x7E8, "last_id": 0x7EF}}, ["error uds.reply_id"]),
        ({"extended_ids": True, "status_id": 0x18FF0511}, ["error can.thermal_id ~ same E2E data ID"]),
        ({"interface": "socketcand", "fd": True}, ["warning can.fd"]),
        ({"interface": "sokcetcan", "on_timeout": "hold"}, ["choice can.on_timeout", "error can.interface"]),
    ],
    ids=str,
)
def test_the_built_in_frames(can, expected):
    check(found(can), expected)


MAPPINGS = {
    "sound": (SOUND, {}, []),
    "light alone": (
        with_signal('(1,0) [0|0] "lx"'),
        {"signals": {"ambient_lx": "Other"}},
        ['error can.signals.ignition ~ list "ignition" in can.absent', "error can.signals.supply_v"],
    ),
    "ignition alone": (SOUND, {"signals": {"ignition": "Terminal"}}, ["error can.signals.supply_v"]),
    "ignition alone, with the frame unused": (
        SOUND,
        {"signals": {"ignition": "Terminal"}, "unused_frames": ["vehicle"]},
        ["error can.signals.supply_v"],
    ),
    "no supply, declared": (
        SOUND,
        {"signals": {"ignition": "Terminal"}, "absent": ["supply_v"]},
        ["choice can.absent"],
    ),
    "brightness alone": (
        with_signal('(1,0) [0|100] "%"'),
        {"signals": {"brightness_request_pct": "Other"}},
        ["error can.signals.power_request"],
    ),
    "speed alone": (with_signal('(1,0) [0|0] "km/h"'), {"signals": {"speed_kph": "Other"}}, []),
    "no cycle": (power(more=E2E, cycle=""), {}, ["warning can.messages.Power ~ missing after 1 s"]),
    "on events": (SOUND, {"messages": {"Power": {"cycle_ms": 0}}}, ["choice can.messages.Power.cycle_ms ~ for ever"]),
    "long time-out": (SOUND, {"messages": {"Power": {"timeout_s": 60}}}, ["choice can.messages.Power.timeout_s"]),
    "odometer without a cycle": (
        power(more=E2E, cycle="").replace('"V"', '"km"'),
        {"signals": {"odometer_km": "Batt"}},
        ["warning can.messages.Power ~ unnoticed"],
    ),
    "9 to 16 V": (
        SOUND.replace("[0|0]", "[9|16]"),
        {},
        ["error can.signals.supply_v ~ under supply_min_v (9 V) or over supply_max_v (16 V)"],
    ),
    "0 to 1 V": (SOUND.replace("[0|0]", "[0|1]"), {}, ["error can.signals.supply_v ~ show a supply over supply_max_v"]),
    "range corrected": (SOUND.replace("[0|0]", "[9|16]"), supply(range=[0, 30]), []),
    "range ignored": (SOUND.replace("[0|0]", "[50|60]"), {}, ["warning can.signals.supply_v ~ ignored"]),
    "never in range": (SOUND.replace("(0.125,0)", "(0.125,-99)"), {}, ["error can.signals.supply_v ~ never be in"]),
    "editor's range": (
        with_signal('(1,0) [0|1] "lx"'),
        {"signals": BOTH | {"ambient_lx": "Other"}},
        ["error can.signals.ambient_lx ~ default range of 0 to 1"],
    ),
    "never off": (SOUND.replace('4 "Off"', ""), {}, ["error can.signals.ignition ~ means off"]),
    "never on": (SOUND.replace('0 "Run" 1 "Accessory"', ""), {}, ["error can.signals.ignition ~ means on"]),
    "a label": (
        LABELLED,
        {},
        ["error can.signals.supply_v ~ not_available = [200, 255] if that is no value, or [255]"],
    ),
    "a label that is no value": (LABELLED, supply(not_available=[200, 255]), []),
    "a label that is a value": (LABELLED, supply(not_available=[255]), []),
    "SNA as a value": (LABELLED, supply(not_available=[]), ['choice can.signals.supply_v.not_available ~ 255 "SNA"']),
    "no E2E": (power(), {}, ["warning can.e2e.Power ~ declares no E2E"]),
    "E2E waived": (SOUND, WAIVED, ["choice can.e2e.Power ~ read without"]),
    "E2E shortened": (SOUND, {"e2e": {"Power": {"length": 5}}}, ["choice can.e2e.Power ~ Batt of Power lies outside"]),
    "E2E of the file": (SOUND.replace("P11", "P05"), {"e2e": {"Power": {"data_id": 3}}}, []),
    "a checksum unchecked": (UNDECLARED, {}, ["error can.e2e.Power ~ Power_CHKSUM and RollingCnt of Power"]),
    "a checksum waived": (UNDECLARED, WAIVED, ["choice can.e2e.Power"]),
    "a checksum described": (
        UNDECLARED,
        {"e2e": {"Power": {"data_id": 1, "crc_offset": 56, "counter_offset": 48}}},
        [],
    ),
    "sent frozen": (UNDECLARED, FAN, ["error can.e2e.Power ~ Power_CHKSUM and RollingCnt frozen"]),
    "sent frozen, waived": (UNDECLARED, FAN | WAIVED, ["choice can.e2e.Power ~ sent without"]),
    "sent with the header elsewhere": (
        UNDECLARED,
        FAN | {"e2e": {"Power": {"data_id": 1}}},
        ["error can.e2e.Power ~ correct the offsets"],
    ),
    "sent with a signal that cannot be read": (
        power(KEY + VOLTS + ' SG_ Other : 16|8@1+ (1,x) [0|0] "" GW\n', E2E),
        FAN,
        ["error can.dbc ~ with 0 in Other"],
    ),
    "sent from 0xFE": (J1939, FAN, ["error can.messages.Power.id ~ null address"]),
    "sent from an address": (J1939, FAN | {"messages": {"Power": {"id": 0x18FEF755}}}, []),
    "exact J1939 ID": (power(more=E2E, can_id=0x18FEF7FE), {}, ["warning can.messages.Power ~ exact ID"]),
    "a built-in frame's data ID": (SOUND.replace(" 33;", " 1040;"), {}, ["error can.request_id ~ same E2E data ID"]),
    "the file's management range": (
        SOUND + 'BA_ "NmAsrBaseAddress" 1298;\nBA_ "NmAsrMessageCount" 64;',
        {},
        ["error can.faults_id ~ of your file, 0x512 to 0x551"],
    ),
    "read from a management frame": (SOUND, {"nm": NM | {"first_id": 0x2A0, "last_id": 0x2AF}}, []),
    "sent as a management frame": (
        SOUND,
        FAN | {"nm": NM | {"first_id": 0x2A0, "last_id": 0x2AF}},
        ["error can.messages.Power.id ~ management range"],
    ),
}


@pytest.mark.parametrize(("text", "can", "expected"), MAPPINGS.values(), ids=MAPPINGS)
def test_a_mapping(tmp_path, text, can, expected):
    check(found(own_file(tmp_path, text, BOTH) | can), expected)


def test_an_unchecked_authenticator_must_be_accepted(tmp_path, monkeypatch):
    can = own_file(tmp_path, SOUND, BOTH)
    source = matrix.read_source(reference_config(can=can).can)
    secured = source.description._replace(messages=[replace(source.description.messages[0], secured=True)])
    monkeypatch.setattr(matrix, "read_source", lambda _: source._replace(description=secured))
    check(found(can), ['error can.messages.Power.secoc ~ secoc = "none"'])
    check(found(can | {"messages": {"Power": {"secoc": "none"}}}), ["choice can.messages.Power.secoc"])


def test_a_code_page_is_not_guessed_for_labels(tmp_path):
    can = own_file(tmp_path, power(more=E2E + 'VAL_ {id} Batt 0 "无效" ;'), BOTH, encoding="gbk")
    check(found(can), ["error can.encoding"])
    assert not found(can | {"encoding": "gbk"})
    assert not found(own_file(tmp_path, power(more=E2E + 'VAL_ {id} Batt 0 "ungültig" ;'), BOTH, encoding="cp1252"))


@pytest.mark.parametrize(
    ("span", "changes", "expected"),
    [
        ("[-57|70]", {}, ["warning can.signals.cabin_c ~ -57 to 70 °C, so it protects only against cold"]),
        ("[-57|70]", {"board": REAL}, ["error can.signals.cabin_c ~ can.accept_cabin_range = true"]),
        ("[-40|125]", {"board": REAL}, ["error can.signals.cabin_c ~ only against heat"]),
        ("[-40|85]", {"board": REAL}, ["error can.signals.cabin_c ~ neither"]),
        ("[-50|125]", {"board": REAL}, []),
        ("[-57|70]", {"board": REAL, "sensor": {"ambient_input": "/sys/absent"}}, []),
    ],
    ids=str,
)
def test_a_cabin_thermometer_must_pass_the_ratings(tmp_path, span, changes, expected):
    can = own_file(tmp_path, with_signal(f'(1,-57) {span} "degC"'), BOTH | {"cabin_c": "Other"})
    check(found(can, **changes), expected)
    check(found(can | {"accept_cabin_range": True}, **changes), ["choice can.accept_cabin_range"] * len(expected))


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "bench.example", "127.0.0.1", "::1", "localhost"])
def test_a_real_board_serves_its_bus_only_on_loopback(host):
    can, beyond = {"interface": "socketcand-server", "host": host}, host not in ("127.0.0.1", "::1", "localhost")
    check(found(can, board=REAL), ["error can.host"] * beyond)
    check(found(can), ["choice can.host"] * beyond)


@pytest.mark.parametrize(
    ("can", "words"),
    [
        ({"sleep_after_s": False}, 'or "never"'),
        ({"sleep_after_s": "off"}, 'or "never"'),
        ({"sleep_after_s": "never", "nm": NM}, "remove sleep_after_s"),
        ({"dbc": "car.dbc", "signals": BOTH, "absent": ["ignition"]}, "remove it from absent"),
    ],
    ids=str,
)
def test_a_setting_without_one_meaning_is_refused(can, words):
    with pytest.raises(ValueError, match=words):
        CanConfig(**can)


def test_check_config_names_every_signal_that_a_mapping_drops(tmp_path):
    can = own_file(tmp_path, with_signal('(1,0) [0|0] "lx"'), {"ambient_lx": "Other"})
    (tmp_path / "unit.toml").write_text(to_toml(reference_settings(can=can)))
    done = cli("check", "config", tmp_path / "unit.toml")
    assert done.returncode == 2 and "can.signals.ignition" in done.stderr and "can.signals.supply_v" in done.stderr
