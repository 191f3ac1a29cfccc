"""The tester and the PDX where a gateway stands between the tester and the unit."""

import math
import threading
import time
from contextlib import contextmanager
from unittest.mock import patch

import can
import odxtools
import pytest

from ecu.config.reference import reference_config
from ecu.tools.tester.pdx import write_pdx
from tests.core.test_format_1 import FREEZE_FRAME
from tests.links.uds.live import diag

BUS = ("--interface", "virtual", "--channel", "gateway")


@contextmanager
def gateway(*script):
    """Each step of the script is a frame to send, a time to wait, or None to await a frame. Gives those it got."""
    heard = []

    def play():
        for step in script:
            if step is None:
                heard.append(bytes(bus.recv(20).data).hex())
            elif isinstance(step, str):
                bus.send(can.Message(arbitration_id=0x7E8, is_extended_id=False, data=bytes.fromhex(step)))
            else:
                time.sleep(step)

    with can.Bus("gateway", "virtual") as bus:
        (thread := threading.Thread(target=play)).start()
        yield heard
        thread.join()


def test_the_request_is_repeated_while_the_gateway_is_busy():
    with gateway(None, "037F2221", None, "037F2221", None, "037F2278", "0462010003") as heard:
        assert diag("read", "state", *BUS).stdout.split() == ["state", "lit"]
    assert heard == ["03220100cccccccc"] * 3


def test_the_tester_waits_while_flow_control_says_so():
    waiting = ("310000", 0.4, "310000", 1.2, "310000", 0.4)
    with gateway(None, *waiting, "300000", None, "0771010211027B7D"):
        done = diag("run", "video_status", "a=1", *BUS)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("options", "data_bitrate"), [((), 2_000_000), (("--data-bitrate", 4_000_000), 4_000_000)])
def test_a_pcan_adapter_gets_the_bit_timing_that_it_needs_for_fd(options, data_bitrate):
    with patch("can.interfaces.pcan.pcan.PCANBasic") as driver:
        driver().GetValue.return_value = 0, b"4.9"
        driver().InitializeFD.side_effect = OSError("no adapter")
        diag("read", "--interface", "pcan", "--channel", "PCAN_USBBUS1", "--fd", "--bitrate", 250_000, *options)
    timing = dict(
        pair.split("=") for pair in driver().InitializeFD.call_args[0][1].decode().replace(" ", "").split(",")
    )
    for phase, bitrate in (("nom", 250_000), ("data", data_bitrate)):
        quanta = 1 + int(timing[f"{phase}_tseg1"]) + int(timing[f"{phase}_tseg2"])
        assert int(timing["f_clock"]) / int(timing[f"{phase}_brp"]) / quanta == bitrate


@pytest.fixture(scope="module")
def odx(tmp_path_factory):
    uds = {"request_id": 0x18DA10F1, "reply_id": 0x18DAF110, "extended_ids": True}
    path = tmp_path_factory.mktemp("pdx") / "unit.pdx"
    write_pdx(path, reference_config(can={"fd": True}, uds=uds), bitrate=250_000)
    database = odxtools.load_pdx_file(path)  # its layers hold only weak references
    yield database.ecus.dlp_ecu


def test_the_pdx_gives_the_bus_and_leaves_a_gateway_time(odx):
    assert (odx.get_can_baudrate(), odx.get_can_fd_baudrate(), odx.get_max_can_payload_size()) == (250_000, 2e6, 64)
    names = ("CP_P2Max", "CP_P2Star", "CP_RC78Handling", "CP_RC21Handling", "CP_CanFuncReqFormat")
    assert [int(odx.get_comparam(name).value) for name in names] == [100_000, 6_000_000, 2, 1, 7]


def test_the_pdx_has_long_names_and_says_what_may_go_to_all_units(odx):
    assert odx.services.read_array_temp_c.long_name == "Read array temp (°C)"
    assert all(parameter.long_name for service in odx.services for parameter in service.request.parameters)
    present = odx.services.tester_present
    assert (present.addressing.value, present.pos_response_suppressible.bit_mask) == ("FUNCTIONAL-OR-PHYSICAL", 0x80)
    assert odx.services.transfer_data.addressing.value == "PHYSICAL"


def test_ids_decode_as_integers(odx):
    (message,) = odx.decode_response(bytes.fromhex("620121 00000007 8D000D60 00000001"), b"\x22\x01\x21")
    assert repr(message.param_dict["dmd_id"]) == str(0x8D000D60)


def test_a_padded_freeze_frame_decodes_beside_a_whole_one(odx):
    reply = bytes.fromhex(f"5904 C18487 2F {FREEZE_FRAME} 02{FREEZE_FRAME[2:-4]} 02BC")
    first, latest = odx.decode_response(reply, bytes.fromhex("1904C18487FF"))[0].param_dict["freeze_frames"]
    assert (first["state"], first["powered_s"]) == ("lit", 3) and math.isnan(first["supply_v"])
    assert (latest["record"], latest["supply_v"]) == (2, 7.0)
