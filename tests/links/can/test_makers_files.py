"""What is found in vehicle makers' DBC files, and how the config mends it."""

import asyncio
from itertools import pairwise

import pytest
from e2e import p01, p02, p05, p11

from ecu.config.reference import reference_config
from ecu.links.can.opening import check
from ecu.links.frames import Frame
from ecu.model.errors import InputError
from ecu.model.faults import Fault
from ecu.model.values import Vehicle
from tests.links.can.support import bench, own_file
from tests.support import virtual

KEY = ' SG_ Terminal : 32|3@1+ (1,0) [0|7] "" SEAT\n'
VOLTS = ' SG_ Batt : 40|8@1+ (0.125,0) [0|0] "V" SEAT\n'
LABELS = 'VAL_ {id} Terminal 0 "Run" 1 "Accessory" 4 "Off" 5 "Crank" 7 "No data" ;\n'
CYCLE = 'BA_ "GenMsgCycleTime" BO_ {id} 100;\n'
BOTH = {"ignition": "Terminal", "supply_v": "Batt"}
RUN, OFF, HIGH = "000000000068FFFF", "000000000468FFFF", "000000000098FFFF"  # 13 V, 13 V and 19 V


def power(signals=KEY + VOLTS, more="", cycle=CYCLE, can_id=0x2A0):
    return f"BO_ {can_id} Power: 8 GW\n{signals}{LABELS}{cycle}{more}".replace("{id}", str(can_id))


@virtual
async def test_a_signal_on_every_page_is_read_on_an_unlisted_one(tmp_path, caplog):
    paged = ' SG_ Page M : 0|8@1+ (1,0) [0|0] "" SEAT\n' + KEY + VOLTS.replace("Batt", "Batt m1")
    async with bench(**own_file(tmp_path, power(paged), BOTH)) as rig:
        await rig.repeat(0.5, 0x2A0, "09" + OFF[2:])
        assert rig.request.inhibit == "ignition off" and rig.request.vehicle.supply_v is None
        assert rig.hub.discards == {("Power.Batt", "page"): 5}
    assert caplog.text.count("discarded Power.Batt, because the multiplexer names a page") == 1


@virtual
async def test_a_page_that_stops_coming_is_missing_although_others_come(tmp_path):
    paged = ' SG_ Page M : 0|8@1+ (1,0) [0|0] "" SEAT\n' + KEY.replace("al", "al m0") + VOLTS.replace("tt", "tt m1")
    async with bench(**own_file(tmp_path, power(paged), BOTH, required=["vehicle"])) as rig:
        await rig.repeat(1, 0x2A0, "01" + RUN[2:])
        assert rig.request.inhibit == "Power missing"
        await rig.repeat(3, 0x2A0, RUN)
        await rig.repeat(0.5, 0x2A0, "01" + RUN[2:])
        assert rig.request.power and not rig.faults and not rig.hub.discards
        await rig.repeat(0.8, 0x2A0, "01" + RUN[2:])
        assert rig.request.inhibit == "Power missing" and rig.faults == {Fault.VEHICLE_TIMEOUT}


@virtual
async def test_short_frames_set_the_code_until_the_config_gives_the_real_length(tmp_path):
    can = own_file(tmp_path, power(), BOTH)
    async with bench(**can) as rig:
        await rig.repeat(0.3, 0x2A0, OFF[:12])
        assert rig.request.power and rig.faults == {Fault.E2E_CRC} and rig.hub.discards == {("Power", "short"): 3}
    async with bench(**can, messages={"Power": {"length": 6}}) as rig:
        await rig.repeat(0.3, 0x2A0, OFF[:12])
        assert rig.request.inhibit == "ignition off" and not rig.faults


@pytest.mark.parametrize(
    ("declared_id", "more", "messages", "heard", "others"),
    [
        (0x18FEF7FE, 'BA_ "ProtocolType" "J1939";', {}, [0x18FEF700, 0x0CFEF721], []),
        (0x18FEF721, 'BA_ "VFrameFormat" BO_ {id} 3;', {}, [0x1CFEF721], [0x18FEF722]),
        (0x18EFFEFE, "", {"j1939": True}, [0x18EF5521, 0x18EFFF03], []),
        (0x18FEF7FE, "", {"j1939": True, "id": 0x18EF55FE}, [0x18EF5521, 0x18EFFF21], [0x18EF5621]),
    ],
)
@virtual
async def test_j1939_is_matched_by_parameter_group(tmp_path, declared_id, more, messages, heard, others):
    can = own_file(tmp_path, power(more=more, can_id=declared_id | 1 << 31), BOTH, messages={"Power": messages})
    async with bench(**can) as rig:
        for can_id in (*others, heard[0] ^ 0x10000):
            await rig.repeat(0.1, can_id, HIGH)
        await rig.repeat(0.1, heard[0], "0000000000FEFFFF")  # J1939's code for an error
        assert rig.request.power and rig.hub.discards["Power", "address"] == len(others)
        for can_id in heard:
            await rig.repeat(1.2, can_id, HIGH)
            assert rig.request.inhibit == "supply high" and rig.faults == {Fault.SUPPLY_HIGH}
            await rig.repeat(0.1, can_id, RUN)


def test_a_j1939_message_of_several_frames_is_refused(tmp_path):
    text = power(more='BA_ "ProtocolType" "J1939";', can_id=0x98FEE3FE).replace("Power: 8", "Power: 39")
    with pytest.raises(InputError, match="transport protocol"):
        check(reference_config(can=own_file(tmp_path, text, BOTH)))


@virtual
async def test_values_that_are_none_count_as_missing(tmp_path):
    text = power(more='VAL_ {id} Batt 250 "Kein Messwert" 1 "SensorFailure" ;')
    async with bench(**own_file(tmp_path, text, BOTH)) as rig:
        for data in (RUN, "0000000007FAFFFF", "000000000201FFFF"):
            await rig.repeat(2, 0x2A0, data)
            assert rig.request.inhibit == (None if data == RUN else "Power missing")
        assert rig.request.vehicle == Vehicle() and rig.faults == {Fault.VEHICLE_TIMEOUT}
        assert rig.hub.discards == {
            ("Power.Batt", "not_available"): 40,
            ("Power.Terminal", "not_available"): 20,
            ("Power.Terminal", "unknown_value"): 20,
        }


@virtual
async def test_a_supply_beyond_the_files_range_takes_the_power_away(tmp_path):
    async with bench(**own_file(tmp_path, power().replace("[0|0]", "[6|18]"), BOTH)) as rig:
        await rig.repeat(1, 0x2A0, RUN)
        assert rig.request.power
        await rig.repeat(1.1, 0x2A0, HIGH)
        assert rig.request.inhibit == "Power missing"


@virtual
async def test_the_config_corrects_range_and_not_available(tmp_path):
    text = power(KEY + VOLTS.replace("[0|0]", "[0|1]"), 'VAL_ {id} Batt 152 "Error" ;')
    mended = {"signal": "Batt", "range": [0, 30], "not_available": ["0x60"]}
    async with bench(**own_file(tmp_path, text, {"supply_v": mended})) as rig:
        for data, supply_v in (("60", None), ("F1", None), ("98", 19)):
            await rig.repeat(0.1, 0x2A0, f"0000000000{data}FFFF")
            assert rig.request.vehicle.supply_v == supply_v


@pytest.mark.parametrize(
    ("can", "missing_after_s"),
    [
        ({}, 1),
        ({"required": ["vehicle"], "timeout_s": 2}, 2),
        ({"messages": {"Power": {"cycle_ms": 1000}}}, 3),
        ({"messages": {"Power": {"timeout_s": 0.5}}}, 0.5),
    ],
)
@virtual
async def test_a_message_without_a_cycle_time_can_be_supervised(tmp_path, can, missing_after_s):
    async with bench(**own_file(tmp_path, power(cycle=""), BOTH, **can)) as rig:
        await rig.repeat(4, 0x2A0, RUN)
        await asyncio.sleep(missing_after_s - 0.2)
        assert rig.request.power
        await asyncio.sleep(0.3)
        assert rig.request.inhibit == "Power missing" and rig.faults == {Fault.VEHICLE_TIMEOUT}


@virtual
async def test_cabin_and_odometer_join_the_built_in_frame(tmp_path):
    text = (
        'BO_ 801 Cluster: 5 GW\n SG_ Inside : 7|8@0+ (0.5,-40) [0|0] "Unit_DegreCelsi" SEAT\n'
        ' SG_ Total : 15|32@0+ (0.1,0) [0|0] "Unit_KiloMeter" SEAT\n' + CYCLE.format(id=801)
    )
    async with bench(**own_file(tmp_path, text, {"cabin_c": "Inside", "odometer_km": "Total"})) as rig:
        await rig.repeat(0.1, 801, "DC0012D687")
        await rig.feed(0.5, vehicle={"ignition": "accessory", "supply_v": 12.5})
        assert rig.request.vehicle == Vehicle(True, 12.5, 70, 123456.7)
        await rig.feed(1, vehicle={"ignition": "run", "supply_v": 12.5})
        assert rig.request.vehicle == Vehicle(True, 12.5) and rig.request.power
        await rig.feed(0.1, vehicle={"ignition": "off", "supply_v": 12.5})
        await asyncio.sleep(2)
        assert rig.request.vehicle == Vehicle(False)


@virtual
async def test_the_speed_is_known_only_while_it_is_read(tmp_path):
    text = (
        'BO_ 801 Wheels: 2 GW\n SG_ Speed : 0|16@1- (0.01,0) [0|0] "km/h" SEAT\nVAL_ 801 Speed 32767 "SNA" ;\n'
        + CYCLE.format(id=801)
    )
    async with bench(**own_file(tmp_path, text, {"speed_kph": "Speed"})) as rig:
        await rig.feed(0.1, vehicle={"ignition": "run", "supply_v": 12.5})
        assert rig.request.vehicle == Vehicle(True, 12.5)
        for data, speed_kph in (("8813", 50), ("0CFE", 5), ("FF7F", None), ("0000", 0)):
            await rig.repeat(0.1, 801, data)
            assert rig.request.vehicle.speed_kph == speed_kph
        rig.application_rx = False
        await rig.repeat(0.1, 801, "0000")
        assert rig.request.vehicle == Vehicle()
        rig.application_rx = True
        await rig.repeat(0.1, 801, "0000")
        assert rig.request.vehicle.speed_kph == 0
        await asyncio.sleep(1.1)
        assert rig.request.vehicle.speed_kph is None


IDS = bytes(range(40, 56))
PROTECTIONS = {
    "on the signal": (
        'BA_ "E2EProfile" SG_ {id} Sum "P11";\nBA_ "E2EDataId" SG_ {id} Sum 300;',
        None,
        lambda data: p11.e2e_p11_protect(data, 300),
    ),
    "by default": (
        'BA_DEF_DEF_ "E2EProfile" "P11";\nBA_DEF_DEF_ "E2EDataIdMode" "NIBBLE";\nBA_ "E2EDataId" BO_ {id} 300;',
        None,
        lambda data: p11.e2e_p11_protect(data, 300, data_id_mode=p11.E2E_P11_DATAID_NIBBLE),
    ),
    "profile 5": (
        'BA_ "E2EProfile" BO_ {id} "Profile5";\nBA_ "E2EDataId" BO_ {id} 63000;',
        None,
        lambda data: p05.e2e_p05_protect(data, 63000),
    ),
    "the file corrected": (
        'BA_ "E2EProfile" BO_ {id} "P04";\nBA_ "E2EDataId" BO_ {id} 300;',
        {"profile": 1, "mode": "alt"},
        lambda data: p01.e2e_p01_protect(data, 300, data_id_mode=p01.E2E_P01_DATAID_ALT),
    ),
    "the file's profile with another data ID": (
        'BA_ "E2EProfile" BO_ {id} "Profile5";\nBA_ "E2EDataId" BO_ {id} 63000;',
        {"data_id": 3},
        lambda data: p05.e2e_p05_protect(data, 3),
    ),
    "profile 2": ("", {"data_ids": list(IDS)}, lambda data: p02.e2e_p02_protect(data, IDS)),
    "part of the frame": (
        "",
        {"profile": 5, "data_id": 9, "first_byte": 1, "length": 5},
        lambda data: p05.e2e_p05_protect(memoryview(data)[1:6], 9),
    ),
}


def protected_file(tmp_path, kind, signals):
    attributes, e2e, protect = PROTECTIONS[kind]
    text = power(' SG_ Sum : 0|8@1+ (1,0) [0|0] "" SEAT\n' + KEY + VOLTS, attributes)
    return own_file(tmp_path, text, signals, e2e={"Power": e2e} if e2e else {}), protect


@pytest.mark.parametrize("kind", PROTECTIONS)
@virtual
async def test_protected_frames_are_obeyed_and_others_are_not(tmp_path, kind):
    can, protect = protected_file(tmp_path, kind, BOTH)
    async with bench(**can) as rig:
        await rig.repeat(0.3, 0x2A0, OFF)
        assert rig.request.power and rig.faults == {Fault.E2E_CRC}
        data = bytearray.fromhex(HIGH)
        for _ in range(300):
            protect(data)
            rig.deliver(Frame(0x2A0, bytes(data)))
        assert rig.request.inhibit == "supply high" and rig.hub.discards == {("Power", "crc"): 3}


@pytest.mark.parametrize("kind", PROTECTIONS)
@virtual
async def test_sent_frames_are_protected(tmp_path, kind):
    can, protect = protected_file(tmp_path, kind, {"fan_pct": {"signal": "Batt", "factor": 1}})
    async with bench(**can) as rig:
        await asyncio.sleep(2)
        frames = [bytearray(frame.data) for _, frame in rig.sent if frame.can_id == 0x2A0]
    assert len(frames) == 21
    for frame, following in pairwise(frames):
        protect(frame)
        assert frame == following


@virtual
async def test_an_unknown_profile_is_refused_until_the_config_opts_out(tmp_path):
    can = own_file(tmp_path, power(more='BA_ "E2EProfile" BO_ {id} "P22";'), BOTH)
    with pytest.raises(InputError, match=r'profile 22.*can.e2e.Power = "none"'):
        check(reference_config(can=can))
    async with bench(**can, e2e={"Power": "none"}) as rig:
        await rig.repeat(0.1, 0x2A0, OFF)
        assert rig.request.inhibit == "ignition off"


@pytest.mark.parametrize(
    ("e2e", "why"),
    [
        ({"profile": 2, "data_id": 1}, "needs 16 data IDs"),
        ({"profile": 5}, "needs one data ID"),
        ({"data_id": 1, "mode": "alt"}, "needs the mode both or nibble"),
        ({"profile": 5, "data_id": 1, "counter_offset": 8}, "the counter follows the CRC"),
        ({"data_id": 1, "first_byte": 3, "length": 6}, "outside its 8 bytes"),
    ],
)
def test_impossible_protection_is_named(tmp_path, e2e, why):
    with pytest.raises(InputError, match=why):
        check(reference_config(can=own_file(tmp_path, power(), BOTH, e2e={"Power": e2e})))


@virtual
async def test_a_sent_message_keeps_start_values_and_the_files_bit_rate_switch(tmp_path):
    signals = VOLTS + ' SG_ All : 0|64@1+ (1,0) [0|0] "" GW\n SG_ Kind : 4|4@1+ (1,0) [0|0] "" GW\n'
    more = (
        'BA_DEF_DEF_ "GenSigStartValue" 1;\nBA_ "GenSigStartValue" SG_ {id} Kind 10;\n'
        'BA_ "VFrameFormat" BO_ {id} 14;\nBA_DEF_ BO_ "CANFD_BRS" ENUM "0","1";\nBA_ "CANFD_BRS" BO_ {id} 0;'
    )
    can = own_file(tmp_path, power(signals, more), {"fan_pct": {"signal": "Batt", "factor": 1}}, fd=True)
    async with bench(**can) as rig:
        assert rig.sent[0][1] == Frame(0x2A0, bytes.fromhex("A100000000FF0000"), fd=True, bitrate_switch=False)


@pytest.mark.parametrize(
    ("encoding", "off", "comment"),
    [
        ("gbk", "关闭", "电源"),
        ("cp932", "停止", "電源の機能"),
        ("cp949", "꺼짐", "전원"),
        ("cp1251", "Выкл", "Питание"),
    ],
)
@virtual
async def test_the_configs_labels_prove_the_code_page(tmp_path, encoding, off, comment):
    text = power(more=f'CM_ BO_ {{id}} "{comment}";\nCM_ SG_ {{id}} Batt "x";').replace("Off", off)
    signals = {"ignition": {"signal": "Terminal", "values": {off: "off"}}}
    async with bench(**own_file(tmp_path, text, signals, encoding=encoding)) as rig:
        await rig.repeat(0.1, 0x2A0, OFF)
        assert rig.request.inhibit == "ignition off"


def test_a_guessed_code_page_is_named_and_the_config_can_give_it(tmp_path):
    can = own_file(tmp_path, power().replace('"V"', '"℃"'), {"cabin_c": "Batt"}, encoding="gbk")
    with pytest.raises(InputError, match=r"read as Windows-1252; see can\.encoding"):
        check(reference_config(can=can))
    check(reference_config(can=can | {"encoding": "gbk"}))


@pytest.mark.parametrize(("unit", "same"), [("Unit_Volt", True), ("[ V ]", True), ("Unit_MilliVolt", False)])
@virtual
async def test_spellings_of_a_unit(tmp_path, unit, same):
    can = own_file(tmp_path, power().replace('"V"', f'"{unit}"'), BOTH)
    if not same:
        with pytest.raises(InputError, match="give a factor"):
            check(reference_config(can=can))
        return
    async with bench(**can) as rig:
        await rig.repeat(0.1, 0x2A0, RUN)
        assert rig.request.vehicle.supply_v == 13
