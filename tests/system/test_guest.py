"""The installed service on Debian's kernel and systemd. Each test stands alone; this order needs the fewest starts."""

import json
import re
import struct
from contextlib import contextmanager

import pytest

from ecu.model.faults import Fault
from ecu.model.values import State
from tests.support import ROOT
from tests.system.conftest import CONFIG, INSTALL, UNIT, config_text, soon

pytestmark = [pytest.mark.system, pytest.mark.timeout(900)]

LIT_PARK = "parked with the light on, although the bus worked"  # all that can be done for a dead daemon
RAISED, DROPPED_WHILE_LIT, DROPPED_IN_THE_DARK = (True, False), (False, True), (False, False)
SECRET = "/var/lib/dlp-ecu/hud/uds-secret"


def test_a_new_install_has_a_config_and_no_secret_and_starts_nothing(service):
    guest = service.guest
    assert 'unit = "second-{first_start}"' in guest.sh("cat /etc/dlp-ecu/second.toml")
    assert guest.sh("find /etc/dlp-ecu /var/lib/dlp-ecu -path '*second*'") == "/etc/dlp-ecu/second.toml"
    assert guest.sh("systemctl is-active dlp-ecu@second", None) == "inactive"


def test_systemd_finds_the_unit_sound_and_confined(guest):
    assert guest.sh("systemd-analyze verify /usr/local/lib/systemd/system/dlp-ecu@.service") == ""
    exposure = re.search(r"level for \S+ (\d+\.\d)", guest.sh(f"systemd-analyze security {UNIT}"))[1]
    print("exposure", exposure)
    assert float(exposure) <= 2.0


def test_the_service_becomes_ready_without_privileges(service):
    service.start()
    soon(lambda: service.show("StatusText") == "lit")
    status = service.guest.sh(f"cat /proc/{service.show('MainPID')}/status")
    assert f"Uid:\t{service.guest.sh('id -u dlp-ecu')}\t" in status
    assert "CapBnd:\t0000000000000000" in status
    assert {"local.sock", "state.sqlite3"} <= set(service.guest.sh("ls /var/lib/dlp-ecu/hud").split())
    assert service.guest.sh(f"stat -c '%U %a %s' {SECRET}") == "dlp-ecu 600 65"
    print("memory in bytes", service.show("MemoryCurrent"))


def read_values_and_trouble_codes(service, fd):
    """Request and reply both take several classic frames, and the reply several FD frames."""
    reply = service.ask("22 0100 0103 F197 0132 0131", fd)
    positive, _, state, _, incident_mw = struct.unpack_from(">BHBHH", reply)
    assert (positive, state) == (0x62, State.LIT)
    assert incident_mw / 1000 == pytest.approx(service.plant.incident_w, abs=0.1)
    assert len(reply) > 64
    soon(lambda: abs(int.from_bytes(service.ask("22 0102", fd)[3:]) / 100 - service.plant.remote_c) < 1)

    code = Fault.PMIC_WARM.dtc.to_bytes(3, "big")
    assert code not in service.ask("19 02 01", fd)
    service.change(fault="pmic-warning")
    soon(lambda: code in service.ask("19 02 01", fd))
    assert Fault.PMIC_WARM.code in service.show("StatusText")
    service.change(fault="none")
    soon(lambda: code not in service.ask("19 02 01", fd))


def test_a_tester_on_the_kernels_iso_tp_socket_with_classic_frames(service):
    service.start()
    read_values_and_trouble_codes(service, fd=False)
    assert service.ask("10 03")[0] == 0x50
    assert service.ask("27 01")[:2] == b"\x67\x01", "a seed shows that it has a secret"
    assert service.ask("10 01")[0] == 0x50
    warnings = service.journal("-o cat -p warning")
    assert Fault.PMIC_WARM.code in warnings
    assert "has cleared" in service.journal()
    assert "has cleared" not in warnings


@pytest.mark.parametrize(
    ("lose", "restore"),
    [("set vcan0 down", "set vcan0 up"), ("delete vcan0", "add vcan0 mtu 72 up type vcan")],
    ids=["down", "unplugged"],
)
def test_can_comes_back_and_the_light_never_notices(service, lose, restore):
    service.start()
    before = service.show("MainPID"), len(service.bridge.edges)
    service.guest.sh(f"ip link {lose}")
    try:
        soon(lambda: Fault.CAN_BUS_OFF.code in service.show("StatusText"))
        assert service.plant.incident_w > 12
    finally:
        service.guest.sh(f"ip link {restore}")
    assert service.guest.ask("hear", 0x510, 30), "status frames have resumed"
    assert service.ask("22 0100") == bytes([0x62, 1, 0, State.LIT])
    assert (service.show("MainPID"), len(service.bridge.edges)) == before


def test_a_second_daemon_and_park_leave_a_running_unit_alone(service):
    service.start()
    guest, edges = service.guest, len(service.bridge.edges)
    second = guest.sh(f"STATE_DIRECTORY=/tmp/second dlp-ecu run --config {CONFIG}", 2)
    assert "board.proj_on: line 0 of /dev/gpiochip0 is held by a running dlp-ecu" in second
    assert "left alone" in guest.sh(f"RUNTIME_DIRECTORY=/run/dlp-ecu/hud dlp-ecu park --config {CONFIG}", 1)
    assert len(service.bridge.edges) == edges
    assert service.plant.incident_w > 12


@pytest.mark.parametrize(("signal", "cause"), [("KILL", "status=9/KILL"), ("STOP", "Watchdog timeout")])
def test_a_killed_or_frozen_daemon_is_parked_and_restarted(service, signal, cause):
    service.start()
    edges, restarts = len(service.bridge.edges), int(service.show("NRestarts"))
    service.guest.sh(f"kill -{signal} {service.show('MainPID')}")
    soon(lambda: service.bridge.edges[edges:])
    assert service.bridge.edges[edges] == DROPPED_WHILE_LIT
    service.wait_until_lit()
    assert int(service.show("NRestarts")) == restarts + 1
    assert re.search(f"{cause}.*was high; dropped it.*starting in \\d+ s.*Started", service.journal(), re.S)
    del service.violations[LIT_PARK]


def test_a_daemon_frozen_at_a_stop_is_killed_and_a_slow_park_outlasts_the_shipped_timeout(service):
    service.start()
    guest, edges = service.guest, len(service.bridge.edges)
    timeout = re.search(r"^TimeoutStopSec=(\d+)$", (ROOT / "deploy/dlp-ecu@.service").read_text(), re.M)
    drop_in = f"/etc/systemd/system/{UNIT}.service.d/tight.conf"
    guest.write("/srv/slow/sitecustomize.py", f"import time; time.sleep({timeout[1]})")
    guest.write(drop_in, f"[Service]\n{timeout[0]}\nEnvironment=PYTHONPATH=/srv/slow\n")
    # SIGSTOP would not do, because systemd follows its SIGTERM with SIGCONT.
    group = f"/sys/fs/cgroup{service.show('ControlGroup')}/frozen"
    freeze = f"mkdir '{group}' && cd '{group}' && echo {service.show('MainPID')} >cgroup.procs && echo 1 >cgroup.freeze"
    try:
        guest.sh(f"systemctl daemon-reload && ({freeze}) && systemctl stop {UNIT}")
    finally:
        guest.sh(f"rm {drop_in} && systemctl daemon-reload")
    assert service.bridge.edges[edges:] == [DROPPED_WHILE_LIT]
    assert re.search("'stop-sigterm' timed out.*was high; dropped it", service.journal(), re.S)
    del service.violations[LIT_PARK]


def test_stop_puts_the_light_out_and_then_parks(service):
    service.start()
    edges = len(service.bridge.edges)
    service.stop()
    assert service.bridge.edges[edges:] == [DROPPED_IN_THE_DARK]
    assert service.show("Result") == "success"
    assert "/dev/gpiochip0) is low" in service.journal(), "the daemon had done it, so `park` had nothing to do"
    service.bridge.call(service.bridge.board.remove_power)


def test_the_manuals_commands_for_the_installed_service(service):
    """The guest has no sudo and no terminal, and the fixture has run the installer."""
    manual = "".join((ROOT / "docs" / page).read_text() for page in ("install.md", "troubleshooting.md"))
    found = re.findall(r"(?:^|`)(?:sudo |(?=systemctl status))(?!deploy/|systemctl edit)([^`#\n]+)", manual, re.M)
    commands = [re.sub("rear|NAME", "hud", command) for command in found]
    (park,) = (command for command in commands if command.startswith("dlp-ecu park"))
    service.stop()
    service.guest.write(CONFIG, config_text())
    try:
        output = "\n".join(service.guest.sh(command) for command in commands if command != park)
    finally:
        service.guest.sh(f"systemctl disable --now {UNIT}")
    for shown in (
        "is valid",
        '"origins"',
        service.guest.sh(f"cat {SECRET}"),
        "; enabled;",
        "Status: ",
        f"Started {UNIT}",
    ):
        assert shown in output
    assert service.guest.sh(park).endswith("is low")


def test_the_probe_passes_on_the_kernels_devices(service):
    service.stop()
    service.guest.write("/tmp/probe.toml", config_text())
    service.jump_to(25)
    edges = len(service.bridge.edges)
    report = json.loads(service.guest.sh("dlp-ecu probe --config /tmp/probe.toml --json --ambient-c 25"))
    assert (report["board"], report["identity"]["controller_id"]) == ("linux", 0x431)
    assert service.bridge.edges[edges:] == [RAISED, DROPPED_IN_THE_DARK]


@contextmanager
def kernel_tmp411(guest):
    """Lets the kernel's own driver find the sensor, and gives a pattern for its hwmon folder."""
    guest.sh("modprobe tmp401")
    try:
        assert guest.sh("cat /sys/bus/i2c/devices/0-004c/name") == "tmp411"
        yield "/sys/bus/i2c/devices/0-004c/hwmon/*"
    finally:
        guest.sh("modprobe -r tmp401")


def test_our_back_ends_on_the_kernels_devices_and_our_tmp411_against_the_kernels(service):
    guest = service.guest
    service.stop()
    guest.sh("systemd-run --unit backends /opt/dlp-ecu/current/bin/python /srv/guest/backends.py")

    def ours():
        return json.loads(
            guest.sh("cat /run/backends.json 2>/dev/null || { systemctl -q is-active backends && echo {}; }")
        )

    try:
        found = soon(ours)
        assert found["no such line"] == "board.proj_on.line: /dev/gpiochip0 has lines 0 to 7, not 8"
        assert found["no chip"] == "board.host_irq.chip: /dev/i2c-0 is no GPIO chip"
        assert found["no bus"].startswith("board.i2c: cannot use /dev/gpiochip0 as I2C bus")
        assert "SMBus-only" in found["SMBus only"]
        assert found["nobody at the address"] == "I2C_ERROR"
        assert found["inverted"] is None
        assert service.bridge.levels >> 4 & 1, "an inverted PROJ_ON is left high, which the chipset sees as low"

        with kernel_tmp411(guest) as hwmon:
            for true_c in (-39.5625, -0.4375, 0.0, 104.9375, 131.25):
                service.jump_to(true_c)
                soon(lambda: (ours()["dmd_c"], ours()["local_c"]) == (true_c, true_c + 5))  # noqa: B023
                expected = pytest.approx([true_c * 1000, (true_c + 5) * 1000], abs=1)
                assert [
                    int(line) for line in guest.sh(f"cat {hwmon}/temp2_input {hwmon}/temp1_input").split()
                ] == expected
            limits = guest.sh(f"cat {hwmon}/temp2_min {hwmon}/temp2_max {hwmon}/temp2_crit").split()
            assert limits == ["-40000", "105000", "105000"], "as our driver wrote them"
            service.change(fault="diode-open")
            soon(lambda: ours()["open_circuit"])
            assert guest.sh(f"cat {hwmon}/temp2_fault") == "1"
    finally:
        print(guest.sh("systemctl stop backends; journalctl -qu backends"))
        service.jump_to(25)


def test_can_fd_with_the_kernels_sensor_and_fan_drivers_and_a_suspend(service):
    guest, fan = service.guest, "/sys/bus/i2c/devices/1-002e/hwmon/*"
    rule = 'SUBSYSTEM=="hwmon", ATTR{name}=="adt7475", ENV{DLP_ECU_FAN}="1"\n'
    guest.write("/etc/udev/rules.d/59-dlp-ecu-fan.rules", rule)
    guest.sh("udevadm control --reload && modprobe adt7475")
    guest.sh("busybox i2cset -y 1 0x2e 0x28 0x08 && busybox i2cset -y 1 0x2e 0x29 0x07")  # 1800 counts are 3000 rpm
    guest.sh("echo adt7475 0x2e > /sys/bus/i2c/devices/i2c-1/new_device && udevadm settle")
    automatic = guest.sh(f"cat {fan}/pwm1_enable")
    assert automatic != "1"
    with kernel_tmp411(guest) as hwmon:
        service.start(
            can={"channel": "vcan0", "fd": True},
            sensor={"route": "hwmon", "input": f"{hwmon}/temp2_input", "local_input": f"{hwmon}/temp1_input"},
            fan={"pwm": f"{fan}/pwm1", "tachometer": f"{fan}/fan1_input"},
        )
        read_values_and_trouble_codes(service, fd=True)
        assert guest.sh(f"cat {fan}/pwm1_enable") == "1"
        assert int(guest.sh(f"cat {fan}/pwm1")) >= 64
        soon(lambda: service.ask("22 0109", fd=True)[3:] == (3000).to_bytes(2, "big"))

        asleep = "--property=Requires=sleep.target --property=After=sleep.target --remain-after-exit"
        guest.sh(f"systemd-run --unit=asleep --service-type=oneshot {asleep} true")  # as systemd-suspend.service does
        assert service.bridge.edges[-1] == DROPPED_IN_THE_DARK
        assert guest.sh(f"cat {fan}/pwm1_enable") == automatic
        guest.write(CONFIG, config_text())
        guest.sh("systemctl stop asleep")
        service.wait_until_lit()


def test_installing_again_changes_nothing_and_an_upgrade_keeps_config_and_data(service):
    service.start()
    guest = service.guest
    kept = f"cat {CONFIG} {SECRET}; stat -c %i /var/lib/dlp-ecu/hud/state.sqlite3"
    before, pid, release = guest.sh(kept), service.show("MainPID"), guest.sh("readlink /opt/dlp-ecu/current")
    guest.sh(INSTALL)
    assert (guest.sh(kept), service.show("MainPID")) == (before, pid)

    # Unpacking all the wheels again would take minutes here, so version 99 is a script that starts this version.
    guest.sh(f"python3 /srv/guest/next_release.py {release}/bin/dlp-ecu /tmp/next")
    upgrade = "/srv/deploy/install.sh --wheels /tmp/next"
    assert f"99 refuses {CONFIG}; nothing was changed" in guest.sh(f"REFUSE=check {upgrade}", 2)
    assert (guest.sh("readlink /opt/dlp-ecu/current"), service.show("MainPID")) == (release, pid)

    edges = len(service.bridge.edges)
    guest.sh(upgrade)
    assert service.bridge.edges[edges] == DROPPED_IN_THE_DARK
    service.wait_until_lit()
    assert "version 99 runs run" in service.journal()
    assert guest.sh("readlink /opt/dlp-ecu/previous") == release
    assert guest.sh(kept) == before


def test_uninstalling_parks_the_unit_and_keeps_config_and_data(service):
    service.start()
    guest, edges = service.guest, len(service.bridge.edges)
    kept = f"cat {CONFIG} {SECRET}; stat -c '%i %U' /var/lib/dlp-ecu/hud/state.sqlite3"
    before = guest.sh(kept)
    guest.sh("cp -al /opt/dlp-ecu /opt/spare && /srv/deploy/install.sh --uninstall")
    try:
        assert service.bridge.edges[edges:] == [DROPPED_IN_THE_DARK]
        assert guest.sh("find /opt /usr/local -path /opt/spare -prune -o -name '*dlp*' -print") == ""
        assert service.show("LoadState") == "not-found"
        assert guest.sh(kept) == before
    finally:
        guest.sh(f"mv -T /opt/spare /opt/dlp-ecu && {INSTALL}")  # the spare saves unpacking the wheels again


def test_a_daemon_killed_with_its_config_broken_is_parked_and_not_restarted_for_ever(service):
    service.start()
    service.guest.write(CONFIG, "[board\n")
    service.guest.sh(f"kill -KILL {service.show('MainPID')}")
    soon(lambda: service.show("ActiveState") == "failed")
    assert service.bridge.edges[-1] == DROPPED_WHILE_LIT
    assert re.search(f"was high; dropped it.*error: {CONFIG}", service.journal(), re.S)
    assert service.show("ExecMainStatus") == "2"
    del service.violations[LIT_PARK]
