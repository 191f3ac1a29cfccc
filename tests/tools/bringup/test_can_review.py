from ecu.config.reference import reference_config
from ecu.tools.bringup.can_review import signals, table
from tests.links.can.support import own_file
from tests.links.can.test_makers_files import BOTH
from tests.validation.test_can import SOUND


def test_a_mapping_has_its_table(tmp_path):
    assert table(signals(reference_config(can=own_file(tmp_path, SOUND, BOTH))))[1:] == [
        "  Ours      Signal          ID     Supervision          Protection                    Scaling",
        "  ignition  Power.Terminal  0x2A0  1 s, from the start  E2E profile 11, data ID 0x21  "
        "0=run, 1=accessory, 4=off, 5=crank; not available: 7",
        "  supply_v  Power.Batt      0x2A0  1 s, from the start  E2E profile 11, data ID 0x21  "
        "raw x 0.125, 0 to 31.875",
    ]


def test_nothing_is_said_without_can():
    assert not table(signals(reference_config()))
