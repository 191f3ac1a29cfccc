"""The commands and examples of the docs, against real daemons."""

import contextlib
import hashlib
import json
import os
import re
import shlex
import subprocess
import sys

import pytest
from PIL import Image

from ecu.config.parts import FEATURES, PARTS
from tests.support import DLP_ECU, ROOT, cli, eventually

DOCS = ROOT / "docs"
PORTS = ("--can-port", "0", "--mqtt-port", "0", "--http-port", "0")


@contextlib.contextmanager
def demo(folder, part, state):
    log = folder / f"{part}.log"
    with log.open("w") as output:
        command = [*DLP_ECU, "demo", "--chipset", part, "--state-dir", state, *PORTS]
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)
    try:
        eventually(lambda: (folder / state / "local.sock").exists() or process.poll() is not None, 90)
        yield
    finally:
        process.terminate()
        assert process.wait(30) == 0, log.read_text()
    assert "simulated board at" not in log.read_text()
    assert "Traceback" not in log.read_text()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a scanner running in `unit` and a printer in `printer`."""
    folder = tmp_path_factory.mktemp("parts")
    with demo(folder, "dlpc3470", "unit"), demo(folder, "dlpc1438", "printer"):
        yield folder


def block(page, language):
    return re.search(f"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1]


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_table_of_parts_is_the_capability_sets():
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in (DOCS / "parts.md").read_text().splitlines()]
    head, _, *body = [row for row in rows if len(row) == 2 + len(PARTS)]
    assert head[1:-1] == [part.upper() for part in PARTS]
    assert body == [
        [name, *(feature.basis(part) or "-" for part in PARTS), ", ".join(f"`{key}`" for key in feature.keys)]
        for name, feature in FEATURES.items()
    ]


def test_every_command_of_the_picture_page_works(folder):
    (folder / "scan.toml").write_text(block("picture.md", "toml"))
    Image.new("1", (1440, 2560), 1).save(folder / "layer.png")
    Image.frombytes("L", (854, 480), b"\x00\xff" * 427 * 480).save(folder / "stripes.png")
    answers = {}
    for line in re.findall(r"^    dlp-ecu (.*)$", (DOCS / "picture.md").read_text(), re.MULTILINE):
        done = cli(*shlex.split(line), cwd=folder)
        assert done.returncode == 0, (line, done.stderr)
        answers[" ".join(line.split()[:2])] = json.loads(done.stdout)
    assert answers["picture set"]["crop"] == [0, 0, 640, 360]
    shown = json.loads(cli("picture", "show", "--state-dir", "unit", cwd=folder).stdout)
    assert answers["picture reset"] == shown != answers["picture set"]
    assert answers["picture light"]["brightness_pct"] == 50
    assert answers["patterns run"]["duration_s"] == pytest.approx(3 * answers["patterns load"]["duration_s"])
    assert answers["expose --seconds"]["frames"] == 120


def test_the_examples_run(folder):
    assert "view 2: 136 ms" in python(folder, DOCS / "examples/scanner.py", "unit")
    assert "layer 2: 18 frames at 1.20 W" in python(folder, DOCS / "examples/printer.py", "printer")
    assert "'brightness_pct': 40" in python(folder, "-c", block("python-api.md", "python"))


def test_settings_and_pixels_are_taken_as_people_write_them(folder):
    done = cli("picture", "set", "rotate=True", "cca=off", "display-size=640x360", "--state-dir", folder / "unit")
    assert [json.loads(done.stdout)[key] for key in ("rotate", "cca", "display_size")] == [True, False, [640, 360]]
    order = block("picture.md", "toml").split("[[order]]")[1]
    (folder / "own.toml").write_text(f"[[sets]]\npixels = [{[0, 1] * 427}, '{'0100' * 427}']\n[[order]]{order}")
    done = cli("patterns", "load", folder / "own.toml", "--state-dir", folder / "unit")
    assert json.loads(done.stdout)["patterns"] == 2


def test_firmware_is_updated_from_the_command_line(folder):
    image = bytes(range(256)) * 256
    (folder / "image.bin").write_bytes(image)
    unit = ("--yes", "--state-dir", folder / "unit")
    wrong = cli("firmware", "update", folder / "image.bin", "--sha256", "0" * 64, *unit)
    assert (wrong.returncode, "SHA-256" in wrong.stderr) == (2, True)
    done = cli("firmware", "update", folder / "image.bin", *unit)
    assert json.loads(done.stdout) == {"bytes": 65536, "sha256": hashlib.sha256(image).hexdigest()}
    assert json.loads(cli("firmware", "status", *unit[1:]).stdout)["stage"] == "done"


@pytest.mark.parametrize(("answer", "status"), [(None, 2), (b"\n", 1), (b"y\n", 0)])
def test_a_fatal_risk_is_accepted_on_a_terminal_or_not_at_all(folder, answer, status):
    (folder / "small.bin").write_bytes(bytes(range(256)))
    ours, theirs = os.openpty()
    os.write(ours, answer or b"")
    keyboard = theirs if answer else subprocess.DEVNULL
    done = cli("firmware", "update", "small.bin", "--state-dir", "unit", cwd=folder, stdin=keyboard)
    for end in (ours, theirs):
        os.close(end)
    assert done.returncode == status and "SPI programmer" in done.stderr
    latest = json.loads(cli("firmware", "status", "--state-dir", "unit", cwd=folder).stdout)
    assert (latest["total_bytes"] == 256) is (status == 0)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("picture set curtain --state-dir unit", 2, "KEY=VALUE"),
        ("picture set dynamic_black=true --state-dir unit", 2, "the dlpc3470 has no Dynamic Black"),
        ("expose --seconds 1 --state-dir unit", 1, "the dlpc3470 has no printing"),
        ("expose --seconds 1 --image dlpc3470.log --state-dir printer", 2, "cannot identify image"),
        ("firmware update dlpc1438.log --state-dir unit", 2, "the file is text"),
        ("picture show --state-dir nowhere", 1, "no daemon answers in nowhere"),
    ],
)
def test_a_mistake_gets_one_line(folder, line, code, message):
    done = cli(*line.split(), cwd=folder)
    assert (done.returncode, done.stderr.count("\n")) == (code, 1)
    assert message in done.stderr
