import json
import re
from pathlib import Path

import pytest

from ecu.config import Config
from ecu.config.reference import reference_settings
from ecu.config.schema import children, is_table, options
from ecu.config.schema import keys as all_keys
from ecu.tools.bringup import config_reference
from ecu.tools.bringup.template import template
from ecu.tools.simulate.expect import CheckedScenario
from tests.support import ROOT, to_toml

OTHERS = ["dlpc3439", "dlpc3470", "dlpc3479", "dlpc1438"]
MADE_UP_LIMITS = {
    "dmd_id": 0x1234,
    "min_array_c": 0,
    "max_array_c": 60,
    "electrical_w": 0.2,
    "array_to_ceramic_k_per_w": 2,
    "max_incident_w": 1.5,
    "absorption": 0.5,
}


def filled_in(text):
    text = text.replace("  # EXAMPLE", "  #")
    return re.sub(r"# (\w+) =  # FILL IN", lambda found: f"{found[1]} = {MADE_UP_LIMITS[found[1]]}  #", text)


@pytest.fixture
def check(run):
    def invoke(*options, **changes):
        Path("unit.toml").write_text(to_toml(reference_settings(**changes)))
        return run("check", "config", "unit.toml", *options)

    return invoke


def test_the_shipped_example_is_what_init_writes(run):
    assert run("init").status == 0
    assert Path("dlp-ecu.toml").read_text() == (ROOT / "deploy/example.toml").read_text(), "dlp-ecu init - > it"


def test_the_reference_page_is_current():
    assert (ROOT / "docs/config.md").read_text() == config_reference.page(), (
        "python -m ecu.tools.bringup.config_reference > docs/config.md"
    )


@pytest.mark.parametrize("model", [Config, CheckedScenario])
def test_every_key_is_described_on_the_page(model):
    page = config_reference.page()
    for location, field in all_keys([model]):
        allowed = options(field.annotation)
        assert field.description or any(map(is_table, allowed + children(allowed, 0))), location
        assert f"| `{location[-1]}` |" in page or re.search(rf"### .*[\[.]{location[-1]}[\].]", page), location


def test_the_page_writes_values_and_tables_as_a_file_does():
    page = config_reference.page()
    assert "`0x7E0`" in page and "integer, 0x08 to 0x77 | `0x4C`" in page and "`2016`" not in page
    assert "### `[can.signals.NAME]`" in page and "### `[[event]]`" in page and "[[can.e2e" not in page
    assert "See below" not in page


def test_init_replaces_a_file_only_when_forced(run):
    Path("mine.toml").write_text("precious")
    assert run("init", "mine.toml").status == 2 and Path("mine.toml").read_text() == "precious"
    assert run("init", "mine.toml", "--force", "--unit", "left").status == 0
    assert 'unit = "left-{first_start}"' in Path("mine.toml").read_text()
    assert run("init", "other.toml", "--unit", 'a"b').status == run("init", "absent/other.toml").status == 2


def test_the_example_is_refused_until_it_is_filled_in(run):
    run("init")
    done = run("check", "config", "dlp-ecu.toml")
    named = set(re.findall(r"toml:\d+: \S*?(\w+): is", done.err))
    assert done.status == 2 and {"dmd_id", "c_per_count", "uv_ratio", "full_w", "curve", "proj_on"} <= named
    Path("dlp-ecu.toml").write_text(filled_in(template("dlpc431")))
    done = run("check", "config", "dlp-ecu.toml")
    assert done.status == 0 and "less protection" not in done.out


@pytest.mark.parametrize("chipset", OTHERS)
def test_unconfirmed_limits_are_left_open_and_named(run, chipset):
    run("init", "unit.toml", "--chipset", chipset)
    done = run("check", "config", "unit.toml")
    assert done.status == 2 and set(re.findall(r"toml:\d+: \w+\.(\w+)", done.err)) == MADE_UP_LIMITS.keys()
    Path("unit.toml").write_text(filled_in(template(chipset)))
    assert json.loads(run("check", "config", "unit.toml", "--json").out)["limits_w"]["rating"] == 1.5 / (1.1 * 1.4)
    Path("unit.toml").write_text(filled_in(template(chipset)).replace("full_w = 0.2", "full_w = 1.6"))
    assert "dmd.max_incident_w" in run("check", "config", "unit.toml").err


@pytest.mark.parametrize("chipset", ["dlpc431", *OTHERS])
def test_the_commented_settings_are_valid_too(run, chipset):
    Path("commands.toml").write_text("")
    Path("uds-secret").write_text("0123456789abcdef")
    Path("uds-secret").chmod(0o640)
    Path("unit.toml").write_text(re.sub(r"(?m)^# (\w+ = |\[\w+\])", r"\1", filled_in(template(chipset))))
    done = run("check", "config", "unit.toml")
    assert done.status == 0, done.err


def test_limits_follow_the_data_sheets_worked_examples(check):
    found = json.loads(check("--json").out)
    assert found["limits_w"]["uv"] == pytest.approx(12.1 * 10 / 4.966 / (1.1 * 1.4), rel=1e-3)
    assert found["limits_w"]["overfill"] == pytest.approx(12.1 * 8 / 3.08 / (1.1 * 1.4), rel=1e-3)
    assert (found["limited_by"], round(found["full_up_to_sensor_c"], 1)) == ("led", 102.3)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"optics": {"uv_ratio": 0.0005}}, "uv"),
        ({"optics": {"aperture_pct": 0.9}}, "overfill"),
        ({"dmd": {"max_incident_w": 12}}, "max_incident_w"),
        ({"dmd": {"max_array_c": 125}}, "less safe"),
        ({"governor": {"target_c": 110}}, "target_c"),
        ({"leds": {"red": {"share": 0.3, "curve": [[900, 5], [1023, 6]]}}}, "measure lower codes"),
    ],
)
def test_an_unsafe_board_is_refused(check, changes, cause):
    done = check(**changes)
    assert (done.status, done.out) == (2, "") and re.match(r"error: unit\.toml:\d+: ", done.err) and cause in done.err


def test_every_named_file_is_read_and_all_mistakes_are_listed(check):
    Path("commands.toml").write_text("adress = 0x1A\n")
    Path("day.toml").write_text("duration_s = true\n")
    done = check(
        chipset={"command_file": "commands.toml"},
        board={"scenario": "day.toml"},
        can={"dbc": "absent.dbc", "signals": {"power": "Body.Power"}},
        uds={"secret_file": "absent.secret"},
        mqtt={"ca_file": "absent.pem"},
    )
    assert done.status == 2
    for part in ("did you mean address?", "day.toml:1: duration_s", "absent.dbc", "absent.secret", "absent.pem"):
        assert part in done.err
