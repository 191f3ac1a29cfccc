import pytest

from ecu.config.reference import reference_config
from ecu.tools.bringup.can_review import signals, table
from ecu.validation.can import warnings
from tests.links.can.support import own_file
from tests.links.can.test_makers_files import BOTH, KEY, VOLTS, power

E2E = 'BA_ "E2EProfile" BO_ {id} "P11";\nBA_ "E2EDataId" BO_ {id} 33;\n'
SOUND = power(more=E2E)
NM = {"first_id": 0x500, "last_id": 0x510, "timeout_s": 2}
FAN = {"fan_pct": {"signal": "Batt", "factor": 5}}
HEADER = ' SG_ Power_CHKSUM : 56|8@1+ (1,0) [0|0] "" GW\n SG_ RollingCnt : 48|4@1+ (1,0) [0|0] "" GW\n'


def config(tmp_path, text, mapped=BOTH, **can):
    return reference_config(can=own_file(tmp_path, text, mapped, **{"sleep_after_s": 5} | can))


def test_a_sound_mapping_has_its_table_and_no_warning(tmp_path):
    unit = config(tmp_path, SOUND, required=["vehicle"])
    assert not list(warnings(unit))
    assert table(signals(unit))[1:] == [
        "  Ours      Signal          ID     Supervision          Protection                    Scaling",
        "  ignition  Power.Terminal  0x2A0  1 s, from the start  E2E profile 11, data ID 0x21  "
        "0=run, 1=accessory, 4=off, 5=crank; not available: 7",
        "  supply_v  Power.Batt      0x2A0  1 s, from the start  E2E profile 11, data ID 0x21  "
        "raw x 0.125, 0 to 31.875",
    ]


def test_nothing_is_said_without_can():
    assert not table(signals(reference_config())) and not list(warnings(reference_config()))


@pytest.mark.parametrize(
    ("text", "can", "words"),
    [
        (power(), {}, "Power is unprotected: the file declares no E2E"),
        (SOUND, {"e2e": {"Power": "none"}}, 'Power is unprotected, because can.e2e.Power is "none"'),
        (SOUND, {"e2e": {"Power": {"length": 5}}}, "Batt of Power is unprotected"),
        (SOUND.replace("P11", "P05"), {"e2e": {"Power": {"data_id": 3}}}, "means 11, but the file declares 5"),
        (power(more=E2E, cycle=""), {}, "Power is unsupervised"),
        (SOUND.replace("[0|0]", "[0|1]"), {}, "0 to 1 V, which can never reach supply_min_v to supply_max_v"),
        (SOUND.replace("[0|0]", "[6|16]"), {}, "can never reach over supply_max_v"),
        (SOUND.replace("[0|0]", "[50|60]"), {}, "beyond what its bits can hold"),
        (SOUND.replace("(0.125,0)", "(0.125,-99)"), {}, "can never be in the range of supply_v"),
        (SOUND.replace('[0|0] "V"', '[0|1] "lx"'), {"mapped": {"ambient_lx": "Batt"}}, "default range of 0 to 1"),
        (power(more=E2E + 'VAL_ {id} Batt 200 "Substitute" ;'), {}, '200 "Substitute" is taken as 25'),
        (SOUND.replace('4 "Off"', ""), {}, "no value of Terminal means off"),
        (power(more=E2E, can_id=0x18FEF7FE), {}, "matched by its exact ID"),
        (
            power(KEY + VOLTS + HEADER, E2E.replace('"P11"', '""')),
            {"mapped": FAN},
            "Power_CHKSUM and RollingCnt frozen",
        ),
        (SOUND, {"sleep_after_s": None}, "can.sleep_after_s is not set"),
        (SOUND, {"sleep_after_s": None, "nm": NM}, "can.status_id (0x510) lies in the network management range"),
        (
            SOUND + 'BA_ "NmAsrBaseAddress" 1298;\nBA_ "NmAsrMessageCount" 64;',
            {},
            "can.faults_id (0x512) lies in the network management range of your file, 0x512 to 0x551",
        ),
        (SOUND, {"extended_ids": True, "status_id": 0x18FF0511}, "ProjectorStatus and ProjectorThermal have the same"),
        (SOUND, {"interface": "socketcand", "fd": True}, "drops frames of over 8 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_each_doubt_gets_its_warning(tmp_path, text, can, words):
    found = list(warnings(config(tmp_path, text, **can)))
    assert words in found[0] and len(found) == 1 + ("frozen" in words)
