import subprocess
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from ecu.cli import main
from ecu.config.reference import reference_settings
from tests.links.uds.rig import SECRET
from tests.support import DLP_ECU, to_toml

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture
def spawn(tmp_path):
    """Start `dlp-ecu ARGS`. The process's `log` is the file with its output; it is stopped after the test."""
    processes = []

    def start(*args, **options):
        log = tmp_path / f"process-{len(processes)}.log"
        with log.open("w") as output:
            process = subprocess.Popen([*DLP_ECU, *map(str, args)], stdout=output, stderr=output, **options)
        process.log = log
        processes.append(process)
        return process

    yield start
    for process in processes:
        process.terminate()
    for process in processes:
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        print(process.log.read_text())


@pytest.fixture
def spawn_daemon(spawn, tmp_path):
    """Start `dlp-ecu run` on a simulated reference board, picture on, with these changes to its config."""

    def start(controller="dlpc431", **changes):
        changes = {"state_dir": tmp_path / "state", "startup": {"power": True}} | changes
        path = tmp_path / "unit.toml"
        path.write_text(to_toml(reference_settings(controller, **changes)))
        return spawn("run", "--config", path)

    return start


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run `dlp-ecu ARGS` in this process, in the test's own folder."""
    monkeypatch.chdir(tmp_path)

    def invoke(*args):
        monkeypatch.setattr("sys.argv", ["dlp-ecu", *map(str, args)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return invoke


@pytest.fixture(scope="session")
def secret_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("secret") / "uds-secret"
    path.write_bytes(SECRET + b"\n")
    return path
