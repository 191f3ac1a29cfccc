import asyncio
import math
from pathlib import Path

import cantools
import pytest
from pydantic import ValidationError

from dbc.e2e import Profile11
from ecu.config.can import CanConfig
from ecu.config.reference import reference_config
from ecu.links.can.matrix import export_dbc, load_matrix
from ecu.links.can.opening import check
from ecu.links.frames import Frame
from ecu.model.errors import InputError
from ecu.model.faults import Fault
from ecu.model.values import Snapshot, State
from tests.links.can.support import bench
from tests.support import virtual

PATH = Path(__file__).with_name("vehicle.dbc")
TEXT = PATH.read_text("utf-8")
THEIRS = cantools.database.load_string(TEXT, "dbc", strict=False)
KEY = {"signal": "KeyPos", "values": {"Key out": "off", "Acc": "accessory", "4": "crank"}}
MODES = dict.fromkeys(["booting", "ready", "parked", "shutting_down", "updating"], "Standby")
SIGNALS = {
    "ignition": KEY,
    "supply_v": {"signal": "BodyStatus.Battery", "factor": 0.001},
    "ambient_lx": "Sensors.Light",
    "power_request": "On",
    "brightness_request_pct": "Level",
    "state": {"signal": "Mode", "values": MODES | {"lit": "Showing", "derated": 2, "fault": "Error"}},
    "array_temp_c": "Temp",
    "incident_w": "RearStatus.Light",
}
CAN = {"dbc": PATH, "signals": SIGNALS, "e2e": {"BodyStatus": {"data_id": 77, "crc_offset": 56, "counter_offset": 48}}}


def frame(name, **signals):
    message = THEIRS.get_message_by_name(name)
    return Frame(message.frame_id, message.encode(signals, strict=False))


def body(counter, key, battery_mv=13_800):
    plain = frame("BodyStatus", KeyPos=key, Battery=battery_mv, Alive=0, Checksum=0)
    return plain._replace(data=Profile11(77, crc_offset=56, counter_offset=48).protect(plain.data, counter))


@virtual
async def test_received_signals():
    async with bench(power=False, **CAN) as rig:
        rig.deliver(Frame(290, b"\x01\xff"))
        assert rig.request[:2] == (True, 100)
        steps = [("Key out", 12_000), ("SNA", 12_000), ("Start", 12_000), ("Run", 17_000), ("Run", 31_000)]
        inhibits = []
        for counter, step in enumerate([*steps, ("OFF", 12_000), ("Acc", 12_000)]):
            rig.deliver(body(counter, *step))
            inhibits.append(rig.request.inhibit)
        assert inhibits == ["ignition off"] * 2 + ["crank"] + ["supply high"] * 2 + ["ignition off", None]
        rig.deliver(frame("BodyStatus", KeyPos="OFF", Battery=0, Alive=7, Checksum=0))
        rig.deliver(frame("Sensors", Page=1, Rain=0))
        rig.deliver(Frame(289, b"\x09\0\0\0"))
        assert rig.request[:2] == (True, 100)
        rig.deliver(frame("Sensors", Page=0, Light=10))
        assert rig.request.brightness_pct == pytest.approx(30)


@virtual
async def test_each_message_is_supervised_by_its_own_cycle():
    async with bench(power=False, **CAN, messages={"RearCommand": {"cycle_ms": 0}}) as rig:
        rig.deliver(frame("RearCommand", On=1, Level=50))  # comes only on events, so it is never missing
        for counter in range(100):
            if counter == 40:
                rig.deliver(frame("Sensors", Page=0, Light=1000))
            rig.deliver(body(counter, "Run"))
            await asyncio.sleep(0.1)
            assert rig.faults == ({Fault.VEHICLE_TIMEOUT} if counter >= 70 else set()), counter
        assert rig.request.power  # ambient light is not worth the picture
        await asyncio.sleep(1.1)
        assert rig.request.inhibit == "BodyStatus missing"


@virtual
async def test_a_power_request_without_a_cycle_time_is_supervised():
    async with bench(power=False, **CAN) as rig:
        rig.deliver(frame("RearCommand", On=1, Level=50))
        await asyncio.sleep(0.9)
        assert rig.request.power
        await asyncio.sleep(0.2)
        assert not rig.request.power


@virtual
async def test_sent_signals_replace_their_built_in_frames():
    async with bench(**CAN) as rig:
        for state, array_c in ((State.DERATED, 21.4), (State.PARKED, 104.0)):
            rig.hub.snapshot = Snapshot(state=state, array_temp_c=array_c, incident_w=1.5)
            await asyncio.sleep(0.25)
        ours = [THEIRS.decode_message("RearStatus", sent.data) for _, sent in rig.sent if sent.extended]
    assert {sent.can_id for _, sent in rig.sent} == {0x18FF1180, 0x512}
    assert ours == [
        {"Mode": "Off", "Temp": "Signal not available", "Light": 0, "Variant": 42},
        {"Mode": "Showing", "Temp": 21.5, "Light": 1.5, "Variant": 42},
        {"Mode": "Standby", "Temp": 87, "Light": 1.5, "Variant": 42},
    ]


def test_unknown_without_a_named_value():
    signals = {"array_temp_c": {"signal": "RearStatus.Light", "factor": 1}, "fan_pct": "Variant"}
    layout = load_matrix(reference_config(can={"dbc": PATH, "signals": signals})).sent[0]
    seen = THEIRS.decode_message("RearStatus", layout.encode({}, 0))
    assert math.isnan(seen["Light"]) and seen["Variant"] == 255


def test_an_edited_export_brings_its_protection_along(tmp_path):
    path = tmp_path / "edited.dbc"
    path.write_text(export_dbc(CanConfig(vehicle_id=0x77)).replace("ignition", "terminal"))
    config = reference_config(can={"dbc": path, "signals": {"ignition": "terminal"}})
    assert load_matrix(config).received[0].layout.guards[0].profile == Profile11(0x77)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    path = tmp_path / "vehicle.dbc"
    path.write_text(TEXT, encoding, newline="\r\n")
    assert load_matrix(reference_config(can=CAN | {"dbc": path})).sent[0].fields["array_temp_c"].signal.unit == "°C"


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        ({"suply_v": "Battery"}, "can.signals.suply_v: we have no such signal; did you mean supply_v?"),
        ({"supply_v": "Batery"}, "can.signals.supply_v: the DBC has no signal 'Batery'; did you mean Battery?"),
        ({"supply_v": "Body.Battery"}, "did you mean BodyStatus.Battery?"),
        ({"supply_v": "Battery"}, "Battery is in 'mV' and supply_v in 'V'; give a factor"),
        ({"supply_v": {"signal": "Battery", "values": {"0": "off"}}}, "supply_v is a number"),
        ({"ambient_lx": "Light"}, "write Sensors.Light or RearStatus.Light"),
        ({"ambient_lx": "Glare"}, "Camera is a CAN FD message"),
        ({"ignition": "KeyPos"}, "what KeyPos's Key out, Acc, Start mean"),
        ({"ignition": "Rain"}, "Rain has no value table"),
        ({"ignition": KEY | {"factor": 2}}, "ignition is a value table"),
        ({"ignition": KEY | {"values": {"Strat": "crank"}}}, "no value 'Strat'; did you mean Start?"),
        ({"ignition": KEY | {"values": {"Start": "go"}}}, "'go' is none of off, accessory, run, crank"),
        ({"ignition": KEY | {"values": {"9": "run"}}}, "9 does not fit the 3 bits of KeyPos"),
        ({"state": "Mode"}, "what Mode is to show for booting, ready"),
        ({"dtc": "Variant"}, "a trouble code needs 24"),
        ({"fan_pct": "Rain"}, "Sensors is multiplexed"),
        ({"fan_pct": "Level"}, "RearCommand needs a GenMsgCycleTime"),
        ({"fan_pct": "Variant", "ambient_lx": "Variant"}, "RearStatus cannot be both sent and received"),
        ({"array_temp_c": "Temp", "diode_temp_c": "Temp"}, "Temp already carries another"),
        ({"a": "On", "b": "On"}, "\ncan.signals.b: we have no such signal; ours are state, "),
    ],
)
def test_wrong_mappings_are_named(signals, message):
    with pytest.raises(InputError) as error:
        check(reference_config(can={"dbc": PATH, "signals": signals}))
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("can", "message"),
    [
        (CAN | {"e2e": {"BodyStatus": {"data_id": 1}}}, "BodyStatus.KeyPos lies where the E2E CRC or counter goes"),
        (CAN | {"e2e": {"BodyStatus": {"data_id": 1, "crc_offset": 64}}}, "outside its 8 bytes"),
        (CAN | {"e2e": {"BodyState": {"data_id": 1}}}, "can.e2e.BodyState: .*did you mean BodyStatus"),
        (CAN | {"faults_id": 292}, "can.faults_id: 0x124 is Overlapping in your DBC"),
        (CAN | {"dbc": PATH.with_name("absent.dbc")}, "can.dbc: .*absent.dbc: no such file"),
        (CAN | {"dbc": Path(__file__)}, "not a valid DBC file"),
        ({"required": ["vehicle"], "unused_frames": ["vehicle"]}, "it is in unused_frames"),
        ({"status_id": 0x7E8}, "ProjectorStatus and uds.reply_id both have the ID 0x7E8"),
        ({"status_id": 0x511}, "ProjectorThermal and ProjectorStatus both"),
        ({"interface": "socketcna"}, "try socketcan"),
    ],
)
def test_wrong_settings_are_named(can, message):
    with pytest.raises(InputError, match=message):
        check(reference_config(can=can))


@pytest.mark.parametrize(
    ("can", "message"),
    [
        ({"status_id": 0x800}, "set extended_ids"),
        ({"supply_min_v": 15}, "at least 2 V above"),
        ({"dimming": [[5, 10], [5, 20]]}, "must rise"),
        ({"signals": {"ignition": "KeyPos"}}, "name it in dbc"),
        ({"dbc": PATH}, "no effect"),
        (CAN | {"e2e": {"BodyStatus": {"profile": "5"}}}, "without quotes"),
        (CAN | {"encoding": "klingon"}, "not a known encoding"),
        ({"dbc": PATH, "signals": {"supply_v": {"signal": "Battery", "factor": 0}}}, "must not be 0"),
        ({"options": {"bitrate": 500000}}, "ip link"),
        ({"channel": "can0 >"}, "not the name of a network interface"),
        ({"interface": "pcan", "options": {"fd": True}}, "belongs in"),
    ],
)
def test_the_section_checks_itself(can, message):
    with pytest.raises(ValidationError, match=message):
        CanConfig.model_validate(can)
