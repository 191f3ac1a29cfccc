"""format-1.sqlite3 was written by the first release. Never make it anew: every later version must open it whole."""

import shutil
from pathlib import Path

from ecu import __version__
from ecu.core.store import FILE_NAME
from ecu.model.faults import Fault
from tests.links.mqtt.peers import Mosquitto
from tests.links.uds.live import Daemon
from tests.links.uds.rig import SECRET
from tests.links.uds.test_daemon import raw, refused

FREEZE_FRAME = (
    "010d01000301010d8f01020d4801033091010430c40105040106309401070bb8010a05010b0000000301136b2829df013000000003"
    "0114ffff"  # the supply, which the stored frame lacks
)


def test_all_of_it_reaches_the_tester_and_the_broker(tmp_path):
    (tmp_path / "secret").write_bytes(SECRET)
    with Mosquitto(tmp_path) as broker:
        heard = broker.subscribe("dlp/#")
        daemon = Daemon(tmp_path, tmp_path / "secret", mqtt={"port": broker.port}, startup={"power": False})
        daemon.state_dir.mkdir()
        shutil.copy(Path(__file__).with_name("format-1.sqlite3"), daemon.state_dir / FILE_NAME)
        with daemon, daemon.client() as client:
            client.change_session(3)
            with refused(0x37):  # three wrong keys were stored
                client.request_seed(1)
            assert client.read_data_by_identifier_first(0xF190) == "WVWZZZ1JZXW000001"
            assert client.read_data_by_identifier_first(0x0140) == (11000, 10000, 9000)
            assert raw(client, b"\x19\x04" + Fault.REQUEST_TIMEOUT.dtc.to_bytes(3) + b"\1")[6:].hex() == FREEZE_FRAME
            wear = heard.until("wear")
            assert (round(wear["lit_s"]), round(wear["max_array_c"], 1), wear["normal_shutdowns"]) == (7, 42.7, 1)
            heard.until("event", seq=8)
        assert heard.on("identity")[0]["software_version"] == __version__
        events = heard.on("event")[:8]
    assert [event["seq"] for event in events] == list(range(1, 9))
    assert [event["code"] or event["state"] for event in events[2:6]] == ["ready", "lit", "U0184-87", "shutting_down"]
