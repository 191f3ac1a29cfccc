"""install.sh --root, with small stand-ins for the wheels. tests/system boots a tree staged from the real ones."""

import os
import re
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT, tool


def wheel(folder, name, version, metadata=""):
    folder.mkdir(exist_ok=True)
    files = {
        f"{name}.py": "def main():\n    print('it runs')\n",
        f"{name}-{version}.dist-info/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{metadata}",
        f"{name}-{version}.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{name}-{version}.dist-info/entry_points.txt": f"[console_scripts]\n{name.replace('_', '-')} = {name}:main\n",
        f"{name}-{version}.dist-info/RECORD": "",
    }
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as archive:
        for path, text in files.items():
            archive.writestr(path, text)


def release(folder, version, tester=True):
    wheel(folder, "dlp_ecu", version, "Provides-Extra: tester\nRequires-Dist: udsoncan; extra == 'tester'\n")
    if tester:
        wheel(folder, "udsoncan", "1")
    return folder


@pytest.fixture
def root(tmp_path):
    return tmp_path / "the image"


@pytest.fixture
def install(root, tmp_path):
    """Runs the installer on `root`, with stand-ins that record any call of a program that reaches the system."""
    (programs := tmp_path / "bin").mkdir()
    for name in ("systemctl", "udevadm"):
        (programs / name).write_text(f'#!/bin/sh\necho "$0 $*" >>{tmp_path}/calls\n')
        (programs / name).chmod(0o755)
    # This machine's Python may lie in a home folder, so the test says where the installer finds it.
    (tmp_path / "base-prefix").write_text("/usr")
    script = f'case "$*" in *base_prefix*) cat {tmp_path}/base-prefix ;; *) exec {sys.executable} "$@" ;; esac'
    (python := programs / "python").write_text(f"#!/bin/sh\n{script}\n")
    python.chmod(0o755)
    env = os.environ | {"PATH": f"{programs}:{os.environ['PATH']}", "PYTHON": str(python)}

    def run(*arguments, status=0):
        command = [ROOT / "deploy/install.sh", "--root", root, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, env=env, timeout=100)
        assert done.returncode == status, done.stderr
        assert not (tmp_path / "calls").exists()
        return done.stdout + done.stderr

    return run


def files(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if path.is_symlink() or not path.is_dir()}


def inside(root, path):
    """Follows an absolute link as the head unit would."""
    return root / (root / path).readlink().relative_to("/")


@pytest.mark.parametrize(
    ("prefix", "home", "base"), [("/opt", "opt/dlp-ecu", "usr/local"), ("/usr", "usr/lib/dlp-ecu", "usr")]
)
def test_a_staged_tree_has_no_secret_and_no_trace_of_where_it_was_staged(install, root, tmp_path, prefix, home, base):
    install("--prefix", prefix, "--wheels", release(tmp_path / "wheels", "1"), "rear")
    current = inside(root, f"{home}/current")
    assert str((root / base / "bin/dlp-ecu").readlink()) == f"/{home}/current/bin/dlp-ecu"
    assert f"/{current.relative_to(root)}/bin/python" in (current / "bin/dlp-ecu").read_text()
    assert list(current.rglob("dlp_ecu.*.pyc")) and not list(current.rglob("udsoncan*"))
    unit = (root / base / "lib/systemd/system/dlp-ecu@.service").read_text()
    unit += (root / base / "lib/systemd/system/sleep.target.requires/dlp-ecu-sleep.service").read_text()
    programs = set(re.findall(r"^Exec\w+=-?(?:sh -c .* exec )?(\S+)", unit, re.MULTILINE))
    assert programs == set(os.listdir(root / base / "bin"))  # noqa: PTH208
    assert 'unit = "rear-{first_start}"' in (root / "etc/dlp-ecu/rear.toml").read_text()
    assert {name for name in files(root) if name.startswith(("etc", "var"))} == {"etc/dlp-ecu/rear.toml"}
    for name in files(root):
        assert (root / name).is_symlink() or bytes(root) not in (root / name).read_bytes(), name


def test_upgrades_keep_the_place_and_the_tester_and_uninstalling_keeps_the_data(install, root, tmp_path):
    (root / "etc").mkdir(parents=True)
    (root / "etc/passwd").write_text("root:x:0:0::/root:/bin/sh\n")
    install("--prefix=/usr", "--with=tester", "--wheels", release(tmp_path / "1", "1"), "rear")
    assert "\ndlp-ecu:" in (root / "etc/passwd").read_text() or os.getuid() != 0
    subprocess.run([tool("systemctl"), "enable", "--root", root, "dlp-ecu@rear"], check=True, capture_output=True)
    (root / "var/lib/dlp-ecu/data").write_text("wear")
    (root / "etc/dlp-ecu/rear.toml").write_text("# mine")

    assert "installed under /usr" in install("--prefix", "/opt", "--wheels", tmp_path / "1", status=2)
    assert "with tester; nothing was changed" in install("--wheels", release(tmp_path / "2", "2", False), status=2)
    (root / "etc/dlp-ecu/rear.uds-secret").write_text("one for every vehicle")
    assert "unlocks every vehicle" in install("--wheels", release(tmp_path / "3", "3"), status=2)
    (root / "etc/dlp-ecu/rear.uds-secret").unlink()
    (root / "etc/dlp-ecu/rear.uds-secret").symlink_to("rear.toml")
    install("--wheels", tmp_path / "3", "rear")
    assert list(inside(root, "usr/lib/dlp-ecu/current").rglob("udsoncan.py"))
    assert sorted(path.name[0] for path in (root / "usr/lib/dlp-ecu/releases").iterdir()) == ["1", "3"]

    install("--uninstall")
    left = {name for name in files(root) if "dlp" in name}
    assert left == {"etc/dlp-ecu/rear.toml", "etc/dlp-ecu/rear.uds-secret", "var/lib/dlp-ecu/data"}
    assert (root / "etc/dlp-ecu/rear.toml").read_text() == "# mine"


def test_a_link_that_leads_out_of_the_tree_is_not_followed(install, root, tmp_path):
    root.mkdir()
    (outside := tmp_path / "outside").mkdir()
    (root / "opt").symlink_to(outside)
    assert "leads from" in install("--wheels", release(tmp_path / "wheels", "1"), status=2)
    assert list(outside.iterdir()) == []


def test_a_python_that_the_service_cannot_see_is_refused(install, root, tmp_path):
    (tmp_path / "base-prefix").write_text("/home/builder/.pyenv")
    assert "lies in a home directory" in install("--wheels", release(tmp_path / "wheels", "1"), status=2)
    assert not root.exists()
