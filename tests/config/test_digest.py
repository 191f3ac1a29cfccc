import os
import subprocess
import sys

from ecu.config import Config, StartupConfig
from ecu.config.digest import config_hash
from ecu.config.reference import reference_config, reference_settings


def test_only_a_change_of_meaning_changes_the_hash():
    plain = config_hash(reference_config(can={}))
    assert config_hash(reference_config(can={"timeout_s": 1}, state_dir="/var/lib/rear")) == plain
    assert config_hash(reference_config(can={}, unit="rear-2", uds={"serial_number": "2"})) == plain
    changes = [{"can": {"timeout_s": 2}}, {}, {"can": {}, "uds": {"maker": {"codes": {"store": "hidden"}}}}]
    assert len({plain, *(config_hash(reference_config(**change)) for change in changes)}) == 4


def test_every_process_gets_the_same_hash():
    script = (
        "from ecu.config.digest import config_hash; from ecu.config.reference import reference_config;"
        "print(config_hash(reference_config(can={'unused_frames': ['status', 'thermal', 'faults', 'request']})))"
    )
    runs = [
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": n}) for n in "12"
    ]
    assert runs[0] == runs[1]


def test_a_default_counts_like_a_value_that_is_written():
    class Later(Config):
        startup: StartupConfig = StartupConfig(power=True)

    settings = reference_settings()
    assert config_hash(Later(**settings)) == config_hash(Config(**settings | {"startup": {"power": True}}))
    assert config_hash(Later(**settings)) != config_hash(Config(**settings))
