import json
import re
import shlex
import tomllib
from pathlib import Path

from ecu.tools.bringup.template import template
from tests.support import ROOT
from tests.tools.bringup.test_video import MODETEST
from tests.tools.bringup.waveforms import plain_csv


def test_every_command_of_the_checks_and_calibration_pages_works(run):
    page = (ROOT / "docs/checks.md").read_text() + (ROOT / "docs/calibrate.md").read_text()
    Path("capture.csv").write_text("Time (s),CH1,CH2,CH3,CH4\n" + plain_csv(vddi=None).partition("\n")[2])
    Path("modes.txt").write_text(MODETEST)
    Path("readings.csv").write_text(re.search("```csv\n(.*?)```", page, re.DOTALL)[1])
    sensor = '[led_sensor]\nroute = "hwmon"\ninput = "/sys/class/hwmon/hwmon0/temp1_input"\n'
    Path("unit.toml").write_text(template("dlpc431").replace("\n[leds]", f"\n{sensor}[leds]\nmax_c = 90\n#"))
    for line in re.findall("^dlp-ecu (.*)", page, re.MULTILINE):
        rehearsal = ["--scenario", "hot-cabin"] if line.startswith("tune") else []
        done = run(*shlex.split(line), *rehearsal)
        assert done.status == 0 and "warning" not in done.out + done.err, (line, done.err)
    assert [led_c for led_c, _ in tomllib.loads(Path("leds.toml").read_text())["leds"]["red"]["by_temperature"]] == [
        -40,
        25,
        85,
    ]
    assert tomllib.loads(Path("thermal.toml").read_text())["thermal"]["measured"]
    # The config is a real board's, and the rehearsal must not pass for a measurement of it.
    assert "never to a real unit" in done.out
    assert "simulated = true" in Path("thermal.toml").read_text()
    assert json.loads(Path("thermal.recording.json").read_text())["simulated"]
