"""The drivers against the limits of the kernel's own CP2112 and TMP411 drivers."""

import re
import time

import pytest

from ecu.config.reference import reference_config
from ecu.sim.board import SimBoard
from tests.support import ROOT, eventually
from tests.system.conftest import CONFIG, UNIT, config_text, soon
from tests.system.test_guest import kernel_tmp411

pytestmark = [pytest.mark.system, pytest.mark.timeout(900)]

RULE_FILE = "/etc/udev/rules.d/59-tmp411.rules"
IMAGE = bytes(range(251)) * 2
ALLOWED = {"allow_firmware_update": True, "allow_unsigned_firmware": True}
UPDATE = (  # the command line would take the guest much longer to load
    '/opt/dlp-ecu/current/bin/python -c "import asyncio, ecu.client; '
    "asyncio.run(ecu.client.Projector('/var/lib/dlp-ecu/hud').update_firmware(bytes(range(251)) * 2))\""
)


def test_a_dlpc431_is_lit_with_checksums_and_updated_through_the_cp2112(service):
    service.start(chipset=ALLOWED | {"checksums": True})
    service.guest.sh(UPDATE)
    assert service.bridge.board.controller.flash.content(0, len(IMAGE)) == IMAGE
    service.wait_until_lit()


def test_a_dlpc3479_is_updated_through_the_cp2112(service):
    guest, bridge, usual = service.guest, service.bridge, service.bridge.board
    service.stop()
    bridge.board = board = bridge.call(lambda: SimBoard(reference_config("dlpc3479")))
    try:
        guest.write(CONFIG, config_text(controller="dlpc3479", sensor={}, chipset=ALLOWED))
        guest.sh(f"systemctl start {UNIT}")
        guest.sh(UPDATE)
        assert board.controller.flash[0][: len(IMAGE)] == IMAGE
        soon(lambda: board.plant.incident_w)
    finally:
        service.stop()
        bridge.board = usual
    assert not board.violations


def test_the_hwmon_route_stays_lit_at_minus_30_c_behind_the_kernels_tmp401(service):
    guest = service.guest
    service.stop()
    service.bridge.call(service.bridge.board.sensor.reset)  # to its power-on range, which the kernel keeps
    service.jump_to(-30)
    try:
        with kernel_tmp411(guest) as hwmon:
            eventually(lambda: guest.sh(f"cat {hwmon}/temp2_input").split() == ["0"])  # after its next conversion
            assert guest.sh(f"cat {hwmon}/update_interval").split() == ["500"]
            sensor = {"route": "hwmon", "input": f"{hwmon}/temp2_input", "local_input": f"{hwmon}/temp1_input"}
            service.start(sensor=sensor)
            until_s = time.monotonic() + 20  # this board runs in real time
            while time.monotonic() < until_s:
                assert service.plant.incident_w > 12
                time.sleep(0.1)
            assert service.show("StatusText") == "lit"
            assert "temp*_crit is 85 °C" in service.journal()
            service.stop()
        guest.write(RULE_FILE, re.search('ACTION=="add".*', (ROOT / "docs/bring-up.md").read_text())[0] + "\n")
        guest.sh("udevadm control --reload")
        with kernel_tmp411(guest) as hwmon:
            found = guest.sh(f"udevadm settle; cat {hwmon}/update_interval {hwmon}/temp2_crit")
            assert found.split() == ["125", "105000"], "the manual's udev rule"
    finally:
        guest.sh(f"rm -f {RULE_FILE}; udevadm control --reload")
        service.jump_to(25)
