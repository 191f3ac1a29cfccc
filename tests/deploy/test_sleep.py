"""A suspend waits until the units have stopped."""

import os
import shutil
from pathlib import Path

from tests.deploy.test_deploy import DEPLOY, run
from tests.support import tool


def test_systemd_orders_the_service_before_a_suspend_and_gives_it_no_time_limit(tmp_path):
    (tmp_path / "sleep.target.requires").mkdir()
    service = Path(shutil.copy(DEPLOY / "dlp-ecu-sleep.service", tmp_path))
    service.write_text(service.read_text().replace("=dlp-ecu-sleep p", f"={DEPLOY}/sleep-hook p"))
    (tmp_path / "sleep.target.requires" / service.name).symlink_to(f"../{service.name}")
    env = os.environ | {"SYSTEMD_UNIT_PATH": f"{tmp_path}:", "SYSTEMD_LOG_LEVEL": "debug"}
    done = run(tool("systemd-analyze"), "verify", "--man=no", "systemd-suspend.service", service.name, env=env)
    ours = done.stdout.partition(f"Unit {service.name}:")[2]
    assert done.returncode == 0, done.stderr
    assert all(line in ours for line in ("RequiredBy: sleep.target", "Before: sleep.target", "StartSec: infinity"))


def test_the_hook_waits_for_the_running_units_and_starts_the_same_again(tmp_path):
    (tmp_path / "systemctl").write_text(
        '#!/bin/sh\n[ "$1" != list-units ] || exec printf "dlp-ecu@%s.service loaded active\\n" a b\necho "$*"\n'
    )
    (tmp_path / "systemctl").chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "RUNTIME_DIRECTORY": str(tmp_path)}
    units = "dlp-ecu@a.service dlp-ecu@b.service\n"
    said = [run(DEPLOY / "sleep-hook", step, env=env, check=True).stdout for step in ("pre", "post")]
    assert said == [f"stop {units}", f"--no-block start {units}"]
