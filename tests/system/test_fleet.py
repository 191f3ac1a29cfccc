"""One staged, read-only image in two vehicles, each with a data partition of its own, and an update of that image."""

import shutil
import sys
from contextlib import contextmanager

import pytest

from diagnostics.security import key_for
from ecu import __version__
from ecu.config.reference import reference_settings
from tests.support import ROOT, to_toml, tool
from tests.system import image
from tests.system.conftest import SLOW_MACHINE, soon
from tests.system.machine import boot

pytestmark = [pytest.mark.system, pytest.mark.timeout(900)]

VIN = b"WXX00000000004711"
FACTORY_SECRET = "only-the-factory-knows-this"
NEXT_VERSION = f"{__version__}.post1"


def stage(root, wheels):
    image.run(
        ROOT / "deploy/install.sh", "--root", root, "--prefix", "/usr", "--wheels", wheels, "--with", "tester", "rear"
    )


def build_image(parts, root):
    """As docs/install.md says, with a simulated board in place of a real one."""
    stage(image.tree(parts.base, root), parts.wheels)
    config = root / "etc/dlp-ecu/rear.toml"
    assert 'unit = "rear-{first_start}"' in config.read_text()
    own = {"optional_files": ["/var/factory/rear.toml"]}
    can = {"channel": "vcan0", "required": []}
    config.write_text(to_toml(reference_settings(unit="rear-{first_start}", can=can, per_vehicle=own)))
    config.with_suffix(".uds-secret").symlink_to("/var/factory/rear.uds-secret")
    (root / "etc/fstab").write_text("/dev/vdb /var ext4 defaults 0 0\ntmpfs /tmp tmpfs defaults 0 0\n")
    (drop_ins := root / "etc/systemd/system/dlp-ecu@rear.service.d").mkdir()
    (drop_ins / "slow.conf").write_text(SLOW_MACHINE)
    image.run(tool("systemctl"), "enable", "--root", root, "dlp-ecu@rear")
    assert not [path for path in root.rglob("*uds-secret") if not path.is_symlink()]


def next_release(parts, work):
    """The wheels of this checkout under the next version number."""
    source, wheels = work / "source", work / "next"
    for package in ("ecu", "dbc", "diagnostics"):
        shutil.copytree(ROOT / package, source / package)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    (source / "ecu/__init__.py").write_text(f'__version__ = "{NEXT_VERSION}"\n')
    shutil.copytree(parts.wheels, wheels, ignore=shutil.ignore_patterns("dlp_ecu-*"))
    image.run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", wheels, source)
    return wheels


def data_partition(folder, **factory_files):
    for name in ("factory", "tmp"):
        (folder / name).mkdir(parents=True)
    for suffix, text in factory_files.items():
        (file := folder / f"factory/rear.{suffix.replace('_', '-')}").write_text(text)
        file.chmod(0o644 if suffix == "toml" else 0o600)
    return image.disk(folder, folder.with_suffix(".ext4"), journal=True)


class Vehicle:
    def __init__(self, machine):
        self.sh = machine.sh
        self._machine = machine

    def ask(self, request):
        return bytes.fromhex(soon(lambda: self._machine.ask("diagnose", request, False, 5)))

    def text(self, did):
        return self.ask(f"22 {did}")[3:].decode()

    def unlocks_with(self, secret):
        self.ask("10 03")
        seed = self.ask("27 01")[2:]
        return self.ask(f"27 02 {key_for(secret.encode(), seed).hex()}") == b"\x67\x02"


@contextmanager
def driving(parts, system, data):
    with boot(parts.base, data.with_suffix(".log"), [f"{system},readonly=on", data]) as machine:
        assert "Read-only file system" in machine.sh("touch /etc/dlp-ecu/anything", 1)
        machine.sh("modprobe vcan && ip link add vcan0 up type vcan")
        try:
            soon(lambda: machine.sh("systemctl is-active dlp-ecu@rear", None) in ("active", "failed"))
            assert machine.sh("systemctl is-active dlp-ecu@rear") == "active"
            yield Vehicle(machine)
        finally:
            print(machine.sh("journalctl -qu dlp-ecu@rear"))


def test_one_read_only_image_gives_each_vehicle_its_identity_and_an_update_keeps_it(parts, tmp_path):
    build_image(parts, root := tmp_path / "root")
    slot_a = image.disk(root, tmp_path / "a.ext4")
    stage(root, next_release(parts, tmp_path))
    slot_b = image.disk(root, tmp_path / "b.ext4")
    shutil.rmtree(root)
    first = data_partition(tmp_path / "first")
    second = data_partition(tmp_path / "second", toml='uds.serial_number = "SN-2"\n', uds_secret=FACTORY_SECRET)

    with driving(parts, slot_a, first) as vehicle:
        name, secret = vehicle.text("F18C"), vehicle.sh("cat /var/lib/dlp-ecu/rear/uds-secret")
        assert name == f"rear-{vehicle.sh('cat /var/lib/dlp-ecu/rear/first-start-id')}"
        assert vehicle.text("F189") == __version__
        assert not vehicle.unlocks_with(FACTORY_SECRET)
        assert vehicle.unlocks_with(secret)
        assert vehicle.ask(f"2E F190 {VIN.hex()}")[0] == 0x6E

    with driving(parts, slot_a, second) as vehicle:
        other_name = f"rear-{vehicle.sh('cat /var/lib/dlp-ecu/rear/first-start-id')}"
        assert other_name != name
        assert f"unit {other_name}," in vehicle.sh("journalctl -qu dlp-ecu@rear")
        assert vehicle.text("F18C") == "SN-2"
        assert not vehicle.unlocks_with(secret)
        assert vehicle.unlocks_with(FACTORY_SECRET)
        report = " ".join(vehicle.sh("dlp-ecu check config /etc/dlp-ecu/rear.toml").split())
        assert f"unit = {other_name} from" in report
        assert "SN-2 from /var/factory/rear.toml" in report

    with driving(parts, slot_b, first) as vehicle:
        assert (vehicle.text("F189"), vehicle.text("F18C"), vehicle.text("F190")) == (NEXT_VERSION, name, VIN.decode())
        assert vehicle.unlocks_with(secret)
        assert VIN.decode() in vehicle.sh("dlp-ecu diag read vin --config /etc/dlp-ecu/rear.toml")

    for disk in (slot_a, slot_b, first, second):
        disk.unlink()
