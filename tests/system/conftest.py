import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from ecu.config.reference import reference_config, reference_settings
from ecu.sim.scenario import Change
from tests.support import ROOT, eventually, to_toml
from tests.system import image
from tests.system.bridge import HOST_IRQ, PROJ_ON
from tests.system.machine import boot

UNIT = "dlp-ecu@hud"
CONFIG = "/etc/dlp-ecu/hud.toml"
INSTALL = "PIP_COMPILE=0 /srv/deploy/install.sh --wheels /srv/wheels hud second"
SENSOR = {"route": "controller", "c_per_count": 0.0625}

# The emulated CPU is many times slower than its host. These and io_timeout_s are all that differs from what ships.
SLOW_MACHINE = "[Service]\nTimeoutStartSec=600\nTimeoutStopSec=120\nWatchdogSec=10\nTimeoutAbortSec=10\n"
BOARD = {
    "kind": "linux",
    "i2c": "/dev/i2c-0",
    "io_timeout_s": 2,
    "proj_on": {"chip": "/dev/gpiochip0", "line": PROJ_ON},
    "host_irq": {"chip": "/dev/gpiochip0", "line": HOST_IRQ},
}


def soon(condition):
    """Each look costs the guest a process, so leave it time for the daemon."""
    return eventually(lambda: condition() or time.sleep(0.3), 90)


def config_text(**changes):
    usual = {"unit": "hud", "board": BOARD, "sensor": SENSOR, "startup": {"power": True}}
    can = {"channel": "vcan0", "required": [], "sleep_after_s": "never"} | changes.pop("can", {})
    settings = reference_settings(**usual | changes, can=can)
    settings["chipset"] = settings["chipset"] | {"dmd_id": 0x0D60 if "controller" in changes else 0x3944}
    settings["sensor"] = settings["sensor"] | {"without_second_thermometer": True}
    settings["optics"] = settings.get("optics", {}) | {"screen_lm_per_w": 261}
    return to_toml(settings)


class Service:
    def __init__(self, guest):
        self.guest = guest
        self.bridge = guest.bridge
        self.plant = guest.bridge.board.plant
        self.violations = guest.bridge.board.violations

    def show(self, name):
        return self.guest.sh(f"systemctl show --value -p {name} {UNIT}")

    def journal(self, options="-o cat"):
        """Since the test began."""
        return self.guest.sh(f"journalctl --sync; journalctl -q {options} -u {UNIT} --since @{self.since_s}")

    def begin(self):
        self.since_s = self.guest.sh("date +%s.%6N")
        self.violations.clear()

    def start(self, **changes):
        """Leaves it running and lit with this config."""
        text = config_text(**changes)
        verb = "start" if self.guest.sh(f"cat {CONFIG}") == text.strip() else "restart"
        self.guest.write(CONFIG, text)
        self.guest.sh(f"systemctl {verb} {UNIT}")
        self.wait_until_lit()

    def wait_until_lit(self):
        soon(lambda: self.plant.incident_w > 12 and self.show("SubState") == "running")

    def stop(self):
        self.guest.sh(f"systemctl stop {UNIT}")

    def change(self, **change):
        self.bridge.call(lambda: self.bridge.board.apply(Change(**change)))

    def jump_to(self, temperature_c):
        def jump():
            self.bridge.board.apply(Change(ambient_c=temperature_c))
            self.plant.die_c = self.plant.ceramic_c = temperature_c

        self.bridge.call(jump)

    def ask(self, request, fd=False):
        return bytes.fromhex(soon(lambda: self.guest.ask("diagnose", request, fd, 5)))


@pytest.fixture(scope="session")
def parts(tmp_path_factory):
    """What every guest is made of."""
    with ThreadPoolExecutor() as pool:
        wheels = pool.submit(image.wheels, tmp_path_factory.mktemp("wheels"))
        return SimpleNamespace(base=image.debian(), wheels=wheels.result())


@pytest.fixture(scope="session")
def guest(parts, tmp_path_factory):
    """Booted, with the board plugged in and the product installed by its own installer."""
    work = tmp_path_factory.mktemp("guest")
    root = image.tree(parts.base, work / "root")
    shutil.copytree(ROOT / "deploy", root / "srv/deploy")
    shutil.copytree(parts.wheels, root / "srv/wheels")
    disk = image.disk(root, work / "root.ext4")
    shutil.rmtree(root)
    with boot(parts.base, work / "console.log", [disk], reference_config(sensor=SENSOR | {"route": "tmp411"})) as guest:
        guest.sh("modprobe -a uhid hid_cp2112 i2c_dev vcan && systemd-run python3 /srv/guest/relay.py")
        soon(lambda: guest.sh("test -e /dev/gpiochip0 && echo there", None))
        guest.sh("modprobe i2c_stub chip_addr=0x2e && ip link add vcan0 mtu 72 up type vcan")
        guest.sh(INSTALL)
        guest.write(f"/etc/systemd/system/{UNIT}.service.d/slow.conf", SLOW_MACHINE)
        guest.sh("systemctl daemon-reload")
        yield guest
    disk.unlink()


@pytest.fixture
def service(guest):
    """A test fails if it leaves a broken hardware rule behind."""
    service = Service(guest)
    service.begin()
    yield service
    service.change(fault="none")
    print(service.journal("-o short-monotonic"))
    assert not service.violations
