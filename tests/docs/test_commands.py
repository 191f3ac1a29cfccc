"""The commands of the tutorial and its neighbours, run by bash as they are written."""

import json
import os
import re
import shlex
import signal
import site
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from typer.main import get_command

from ecu.cli.app import build_app
from tests.links.uds.test_maker import EXAMPLE, install
from tests.support import ROOT, eventually, free_port, tool

PROGRAMS = Path(sys.executable).parent


def blocks(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def bash(tmp_path):
    """Runs a script to its end, and returns its output. What it leaves in the background is stopped after the test."""
    shells, log = [], tmp_path / "output"

    def run(script, cwd=tmp_path, **variables):
        env = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYTEST", "PIP_"))}
        env |= {"PATH": f"{PROGRAMS}:{os.defpath}", "HOME": tmp_path, **variables}
        with log.open("w") as output:
            command = [tool("bash"), "-e", "-o", "pipefail", "-c", script]
            shells.append(
                subprocess.Popen(command, cwd=cwd, env=env, stdout=output, stderr=output, start_new_session=True)
            )
        assert shells[-1].wait() == 0, log.read_text()
        return log.read_text()

    run.log = log
    yield run
    for shell in shells:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGTERM)


def lend_dependencies(folder):
    """All that is installed here but dlp-ecu itself, so that pip has work to do and needs no index."""
    folder.mkdir()
    for packages in site.getsitepackages():
        for entry in Path(packages).glob("*"):
            if not re.match(r"(dlp_ecu|ecu|dbc|diagnostics|pip)\b", entry.name) and not (folder / entry.name).exists():
                (folder / entry.name).symlink_to(entry)
    return folder


@pytest.mark.timeout(300)
def test_the_tutorial_from_install_to_a_passing_test(bash, tmp_path):
    python = tmp_path / "bin" / "python3"
    python.parent.mkdir()
    python.symlink_to(Path(sys.executable).resolve())
    steps = blocks("tutorial.md", "sh")
    output = bash(
        "".join(steps),
        cwd=ROOT,
        PATH=f"{python.parent}:{os.defpath}",
        PYTHONPATH=lend_dependencies(tmp_path / "lent"),
        PIP_NO_INDEX="1",
        PIP_NO_BUILD_ISOLATION="0",  # pip reads this as "isolation: no"
        PIP_DISABLE_PIP_VERSION_CHECK="1",
    )
    shown = [line for block in blocks("tutorial.md", "text") for line in block.splitlines() if line != "..."]
    assert len(steps) > 5 and len(shown) > 5
    lines = iter(output.splitlines())
    for line in shown:
        pattern = ".*".join(map(re.escape, line.split("...")))
        assert any(re.fullmatch(pattern, printed.rstrip()) for printed in lines), f"{line!r} is not in:\n{output}"
    assert "Traceback" not in (tmp_path / "dlp-tutorial/rear.log").read_text()


def test_the_socket_by_socat(bash):
    tool("socat")
    start = """
        dlp-ecu init rear.toml --simulated --unit rear --can-port 0 > /dev/null
        dlp-ecu run --config rear.toml 2> /dev/null &
        dlp-ecu status --config rear.toml --wait lit > /dev/null
    """
    bash(start + "".join(blocks("python-api.md", "sh")))

    def replies():
        return [json.loads(line)["result"] for line in bash.log.read_text().split("\n")[:-1]]

    eventually(lambda: len(replies()) > 4)  # the subscriber hears of the warming array
    status, light, level, subscribed, *_ = replies()
    assert "dlp-ecu tune" in level["unused"]
    assert (status["brightness_pct"], light["brightness_pct"], subscribed["brightness_pct"]) == (100, 60, 60)
    page = (ROOT / "docs/python-api.md").read_text()
    assert not [key for key in light if f"`{key}`" not in page]


def test_the_simulation_page(bash, tmp_path):
    (tmp_path / "cable.toml").write_text(blocks("simulation.md", "toml")[0])
    assert "5 passed" in bash("".join(blocks("simulation.md", "sh")))
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_the_makers_example_needs_nothing_but_the_checkout(bash, tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    install(monkeypatch, tmp_path, **project["entry-points"]["dlp_ecu.key_algorithms"])  # in place of the first line
    first, _, script = blocks("diagnostics.md", "sh")[-1].partition("\n")
    assert first == f"pip install {EXAMPLE.relative_to(ROOT)}"
    script = script.replace("29537", str(free_port())) + "wait $!"
    assert "flashed" in bash(script, PYTHONPATH=f"{tmp_path}:{EXAMPLE}", PYTHONDONTWRITEBYTECODE="1")


def test_the_line_for_udsoncan_unlocks_a_unit(bash, tmp_path):
    port = free_port()
    (tmp_path / "unlock.py").write_text(f"""
import hmac, pathlib, can, isotp, udsoncan.client, udsoncan.configs, udsoncan.connections
secret = pathlib.Path("rear-state/uds-secret").read_bytes().strip()
config = udsoncan.configs.default_client_config | dict(use_server_timing=False, p2_timeout=30, request_timeout=30)
{blocks("diagnostics.md", "python")[0]}
with can.Bus(interface="socketcand", host="127.0.0.1", port={port}, channel="can0", tcp_tune=True) as bus:
    stack = isotp.CanStack(bus, address=isotp.Address(txid=0x7E0, rxid=0x7E8))
    with udsoncan.client.Client(udsoncan.connections.PythonIsoTpConnection(stack), config=config) as client:
        client.change_session(3)
        print(client.unlock_security_access(1))
""")
    assert "PositiveResponse: [SecurityAccess]" in bash(f"""
        dlp-ecu init rear.toml --simulated --can-port {port}
        dlp-ecu run --config rear.toml &
        dlp-ecu status --config rear.toml --wait lit
        python unlock.py
    """)


def test_every_command_and_option_that_the_manual_names_exists():
    root = get_command(build_app())
    manual = "\n".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    in_blocks = re.findall(r"^(?:    )?(?:sudo )?dlp-ecu (.*--.*)", manual, re.MULTILINE)
    inline = re.findall(r"`(?:sudo )?dlp-ecu\s([^`]+)`", manual)
    assert len(in_blocks) > 30 and len(inline) > 20
    for line in in_blocks + inline:
        command, words = root, shlex.split(line, comments=True)
        while hasattr(command, "commands") and words and not words[0].startswith("--"):
            assert words[0] in command.commands, line
            command = command.commands[words.pop(0)]
        known = {name for each in command.params for name in each.opts + each.secondary_opts}
        known |= {name for each in getattr(root.commands[line.split()[0]], "params", []) for name in each.opts}
        given = {word for word in words if word.startswith("--")}
        assert given <= known, line
        if line in in_blocks:
            assert {each.opts[0] for each in command.params if each.required and each.opts[0][0] == "-"} <= given, line
