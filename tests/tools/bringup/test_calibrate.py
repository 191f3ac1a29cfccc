import re
import tomllib
from pathlib import Path

import pytest

from ecu.config.light import LedsConfig
from ecu.config.reference import reference_settings
from ecu.physics.leds import LightSource
from ecu.tools.bringup.template import template
from tests.support import to_toml
from tests.tools.bringup.test_config_commands import filled_in

WIDE = "code,red (W),green (W),blue (W)\n0,0,0,0\n256,1.25,2,1\n512,2.25,3.5,1.75\n1023,3.5,5.25,3\n"
FIVE = WIDE + "128,0.68,1.1,0.52\n"
CURVES = {
    "red": [[0, 0], [256, 1.25], [512, 2.25], [1023, 3.5]],
    "green": [[0, 0], [256, 2], [512, 3.5], [1023, 5.25]],
    "blue": [[0, 0], [256, 1], [512, 1.75], [1023, 3]],
}


def simulated(config):
    return config.replace('kind = "linux"', 'kind = "simulated"')


def long_form(form):
    return "".join(form.format(c=c, code=code, w=w, mw=w * 1e3) + "\n" for c in CURVES for code, w in CURVES[c][::-1])


GAINS = {-40: (1.9, 1.25, 1.04), 25: (1, 1, 1), 85: (0.55, 0.8, 0.96)}


def at_temperatures(heading="temp", shown=lambda c, code: c, gains=GAINS):
    lines = [f"{heading},code,red (W),green (W),blue (W)"]
    for led_c, own in gains.items():
        for points in zip(*CURVES.values(), strict=True):
            powers = (f"{watts * gain:g}" for (_, watts), gain in zip(points, own, strict=True))
            lines.append(",".join([str(shown(led_c, points[0][0])), str(points[0][0]), *powers]))
    return "\n".join(lines) + "\n"


def assert_has_the_gains(done):
    assert done.status == 0, done.err
    assert done.leds["calibrated_c"] == 25 and "warning" not in done.err
    for index, colour in enumerate(CURVES):
        assert done.leds[colour]["curve"] == CURVES[colour]
        assert done.leds[colour]["by_temperature"] == [[led_c, own[index]] for led_c, own in GAINS.items()]


@pytest.fixture
def calibrate(run):
    def invoke(text, *options):
        Path("readings.csv").write_text(text, encoding="utf-8")
        done = run("calibrate", "readings.csv", *options)
        done.leds = tomllib.loads(done.out).get("leds")
        return done

    return invoke


@pytest.mark.parametrize(
    "text, options",
    [
        (WIDE, []),
        ("Board 7;;;\nMeter: 3 W head;;;\n;;;\n" + WIDE.replace(",", ";").replace(".", ","), []),
        (WIDE.replace(",", "\t").replace("1023", "1,023").replace("256", "0x100"), []),
        (WIDE.replace("red (W),green (W),blue (W)", "R,G,B\n,W,W,W"), []),
        (WIDE.replace(" (W)", ""), ["--unit", "W"]),
        (WIDE.replace(" (W)", "（W）").replace("256", "２５６"), []),
        (WIDE.replace("code", "n").replace("red", "A"), ["--map", "code=n,red=A"]),
        ("Meter 2.1, head 7\n" + WIDE.replace(",", "\t").replace(" (W)", " LED (W)"), []),
        (WIDE.replace(" (W)", " LED W").replace(",", "   "), []),
        (WIDE.replace(" (W)", " W").replace(",", " "), []),
        (WIDE.replace(" (W)", ", W"), []),
        ("Unit: rear\n" + WIDE.replace(" (W)", ""), ["--unit", "W"]),
        (";Units: W\n" + WIDE.replace(" (W)", ""), []),
        ("time,colour,code,P\n" + long_form("09:15:00,{c},{code},{w}"), ["--unit", "W"]),
        ("colour,code,power_mw,note\n" + long_form("{c},{code},{mw:g},ok"), []),
        ("LED;LED code;Reading\n" + long_form("{c[0]};{code};{mw:,.1f} mW").replace(",", " ").replace(".", ","), []),
    ],
)
def test_every_layout_gives_the_same_curves(calibrate, text, options):
    done = calibrate(text, *options)
    assert done.status == 0, done.err
    assert {colour: done.leds[colour]["curve"] for colour in CURVES} == CURVES and done.leds["full_w"] == 11.75


def test_the_daemon_drives_the_measured_codes_at_the_white_point(calibrate):
    light = LightSource(LedsConfig.model_validate(calibrate(WIDE, "--shares", "2.25:2:3").leds))
    assert light.full_w == 7.25 and light.codes(light.full_w) == (512, 256, 1023)


def test_the_result_fits_the_configs_limits_and_passes_its_check(calibrate, run):
    config = filled_in(template("dlpc431")).replace("0.00021", "0.001")  # 10 mW/cm² x 0.5117 cm² / 0.001 = 5.117 W
    Path("unit.toml").write_text(config)
    done = calibrate(FIVE, "--config", "unit.toml", "--out", "leds.toml")
    assert "set by the uv limit" in done.err and "full_w = 3.322" in Path("leds.toml").read_text()  # over 1.1 x 1.4
    Path("new.toml").write_text(config[: config.index("\n[leds]")] + "\n" + Path("leds.toml").read_text())
    assert run("check", "config", "new.toml").status == 0
    assert "exists already" in calibrate(WIDE, "--out", "leds.toml").err
    assert "whole config" in calibrate(FIVE, "--config", "unit.toml", "--out", "unit.toml", "--force").err
    assert "the uv limit" in calibrate(FIVE, "--config", "unit.toml", "--full-w", 6).err


@pytest.mark.parametrize(
    "heading, shown",
    [
        ("temperature", lambda c, code: c),
        ("led_temp_c", lambda c, code: c),
        ("led_c", lambda c, code: c),
        ("T (°C)", lambda c, code: c + {0: -0.6, 1023: 0.6}.get(code, 0)),
        ("NTC", lambda c, code: f"{c} ℃"),
        ("Tj", lambda c, code: f"{c}C"),
        ("Temp (°F)", lambda c, code: c * 1.8 + 32),
        ("Temperature [K]", lambda c, code: c + 273.15),
    ],
)
def test_a_temperature_column_gives_each_colours_light_by_temperature(calibrate, heading, shown):
    assert_has_the_gains(calibrate(at_temperatures(heading, shown)))


def test_each_temperature_may_have_a_file(calibrate):
    def file_at(led_c):
        return "".join(line.partition(",")[2] for line in at_temperatures(gains={led_c: GAINS[led_c]}).splitlines(True))

    Path("cold.csv").write_text(file_at(-40))
    Path("room.csv").write_text(file_at(25))
    files = (file_at(85), "cold.csv", "room.csv")
    assert_has_the_gains(calibrate(*files, "--temperature", 85, "--temperature", -40, "--temperature", 25))
    assert "give --temperature" in calibrate(*files).err
    meters_own = calibrate(at_temperatures("Head temp", gains={22: (1, 1, 1)}), "--temperature", 40)
    assert meters_own.status == 2 and "warning: column Head temp is not used" in meters_own.err
    assert "has no temperature, and others have" in calibrate(at_temperatures(), "cold.csv").err


def test_full_power_is_what_the_hottest_leds_still_give(calibrate):
    done = calibrate(at_temperatures(), "--shares", "35:45:20")
    assert done.leds["full_w"] == 5.5 and "--full-w takes up to 10 W" in done.err
    assert (
        "note: at 85 °C the LEDs give only 5.5 W"
        in calibrate(at_temperatures(), "--shares", "35:45:20", "--full-w", 9).err
    )


def test_one_code_is_enough_away_from_the_curves_temperature(calibrate):
    done = calibrate(at_temperatures(gains={60: (1, 1, 1)}) + "20,512,2.7,3.85,1.75\n")
    assert (done.leds["calibrated_c"], done.leds["red"]["by_temperature"]) == (60, [[20, 1.2], [60, 1]])


def test_a_ratio_that_varies_with_the_code_is_refused(calibrate):
    done = calibrate(at_temperatures().replace("85,256,0.6875", "85,256,0.8"))
    assert "warning: the ratio of red at 85 °C to its curve varies with the code, from 0.55" in done.err
    assert (done.status, done.out) == (2, "")


def test_different_temperatures_are_never_merged_in_silence(calibrate):
    near = {25: (1, 1, 1), 30: (0.95, 0.99, 1)}
    assert calibrate(at_temperatures(gains=near)).leds["red"]["by_temperature"] == [[25, 1], [30, 0.95]]
    unnamed = calibrate(at_temperatures("x", gains=near))
    assert "warning: column x is not used" in unnamed.err and "note: red has several readings" in unnamed.err
    warming = calibrate(at_temperatures(shown=lambda c, code: c + code // 100, gains={25: (1, 1, 1)}))
    assert (unnamed.status, warming.status, warming.out) == (2, 2, "")
    assert "warning: the readings from 25 °C (readings.csv:2) to 35 °C (readings.csv:5) all count as" in warming.err


def test_a_meters_log_gives_each_channels_unit(calibrate):
    log = (
        ";PC Software:StarLab Version 3.72 Build 3\n\n;Channel A:Details\n;Name:3A\n;Units:W\n\n"
        ";Channel B:Details\n;Units:mW\n\n"
        "  Timestamp \t Channel A \t Channel B \tcode\n0.0\t0\t0\t0\n1.5\t2.5\t900\t800\n"
    )
    done = calibrate(log, "--map", "red=Channel A,green=Channel B")
    assert (done.leds["red"]["curve"][1], done.leds["green"]["curve"][1]) == ([800, 2.5], [800, 0.9])
    done = calibrate(log, "--map", "red=Channel A,green=Channel B", "--unit", "uW")
    assert done.status == 2 and "warning: --unit is not used" in done.err


def test_a_slip_of_unit_or_a_short_row_writes_nothing(calibrate):
    assert calibrate(WIDE.replace("(W)", "(mW)"), "--out", "leds.toml").status == 2 and not Path("leds.toml").exists()
    assert "warning: the LED curves are implausibly low" in calibrate(WIDE.replace("(W)", "(mW)")).err
    assert "warning: the blue curve is implausibly low" in calibrate(WIDE.replace("blue (W)", "blue (mW)")).err
    assert "warning: readings.csv:14: the rows from here on" in calibrate(at_temperatures() + "max,900,3,4,2\n").err
    assert "warning: readings.csv:3: this row has 3 cells" in calibrate(WIDE.replace("1.25,2,1", "1.25,2")).err


def test_the_calibrated_looks_are_carried_over(calibrate):
    Path("unit.toml").write_text(to_toml(reference_settings(leds={"looks": [2]})))
    assert calibrate(WIDE, "--config", "unit.toml").leds["looks"] == [2]


def test_the_configs_own_limits_on_the_leds_are_carried_over(calibrate):
    Path("unit.toml").write_text(template("dlpc431").replace("# cold_gain = 1.4", "cold_gain = 1.25"))
    assert calibrate(FIVE, "--config", "unit.toml").leds["cold_gain"] == 1.25
    config = re.sub(r"(?m)^cold_gain.*\n", "", template("dlpc431"))
    for line in ("cold_gain = 1.5  # EXAMPLE\n", "cold_gain = 1.5\n"):
        Path("unit.toml").write_text(config.replace("\n[leds]", f"\n[leds]\n{line}#"))
        assert line in calibrate(FIVE, "--config", "unit.toml").out


def test_cold_leds_that_no_thermistor_follows_lower_the_uv_limit(calibrate):
    Path("unit.toml").write_text(simulated(template("dlpc431")).replace("0.00021", "0.001"))
    done = calibrate(at_temperatures(), "--config", "unit.toml")
    assert done.leds["full_w"] == pytest.approx(5.117 / 1.1 / 1.9, rel=1e-3) and "[led_sensor]" in done.err


def test_lumens_go_through_the_configs_figure(calibrate):
    Path("unit.toml").write_text(
        simulated(template("dlpc431")).replace("on_array_pct", "screen_lm_per_w = 200\non_array_pct")
    )
    done = calibrate("code,Flux (lm)\n0,0\n500,300\n", "--config", "unit.toml", "--map", "green=flux")
    assert done.leds["green"]["curve"] == [[0, 0], [500, 1.5]]


def test_a_real_board_needs_watts_five_points_and_a_sensor_for_its_temperatures(calibrate):
    Path("unit.toml").write_text(template("dlpc431"))
    for text, cause in [
        (FIVE.replace("(W)", "(lm)"), "measure watts"),
        (WIDE, "warning: red has only 4 points"),
        (at_temperatures(), "warning: by_temperature is followed only"),
    ]:
        done = calibrate(text, "--config", "unit.toml")
        assert (done.status, done.out) == (2, "") and cause in done.err


def test_a_dark_start_repeats_and_roll_over_give_a_cautious_rising_curve(calibrate):
    done = calibrate("code,blue W\n0,0.001\n20,-0.002\n40,0\n200,1\n200,1.04\n400,2\n410,1.99\n800,3\n1000,2.8\n")
    assert done.leds["blue"]["curve"] == [[40, 0.001], [200, 1.04], [400, 2], [800, 3]]
    assert done.leds["blue"]["max_code"] == 800 and "brightest at code 800" in done.err


@pytest.mark.parametrize(
    "text, options, cause",
    [
        (WIDE.replace(" (W)", ""), [], "has no unit"),
        (WIDE.replace("red (W)", "red (dBm)"), [], "is in dBm"),
        (WIDE.replace("(W)", "(lm)"), [], "give --config"),
        (WIDE.replace("2.25", "0.5"), [], "readings.csv:4: red gives 0.5 W at code 512, less than"),
        (WIDE.replace("2.25", "-2"), [], "zero the meter"),
        (WIDE.replace("2.25", "2250"), [], "check the unit"),
        (WIDE.replace("1023", "1024"), [], "readings.csv:5: the code must be a whole number from 0 to 1023"),
        (WIDE.replace("1023", "1O23"), [], 'readings.csv:5: code: "1O23" is not a number'),
        (WIDE.replace(".", ","), [], "decimal commas"),
        (WIDE + "512,3,3.5,1.75\n", [], "over 10 %"),
        ("code,W\n0,0\n100,1\n", [], "--map blue="),
        ("code,blue W\n0,0\n100,0\n", [], "two or more readings that rise"),
        ("colour,code,W\nred,0,0\namber,9,1\n", [], 'not "amber"'),
        (";Units: dBm\n" + WIDE.replace(" (W)", ""), ["--unit", "W"], "its readings are in dBm"),
        ("code\tred (mW)\n0\t0\n128\t680\n256\t1.250\n", [], "slip of unit or decimal mark"),
        (WIDE, ["--map", "red=#2,green=#2"], "given twice"),
        ("code red/W green/W dark/W\n0 0 0 0\n9 2 0\n99 2 3 0\n999 3 4 0\n", [], "this row has 3 cells"),
        (WIDE.replace("green", "gren"), [], "column gren (W) is not used; if it is green, give --map"),
        (WIDE.replace("blue", "azul"), ["--shares", "3:4:2"], "column azul (W) is not used"),
        ("code,Channel A (W),Channel B (W)\n0,0,0\n900,3,1\n", [], "--map blue="),
        ("code,A (W),B (W)\n0,0,0\n900,3,1\n", [], "--map blue="),
        (WIDE.replace(" (W)", " LED").replace(",", " "), ["--unit", "W"], "7 words for 4 columns"),
        (WIDE.replace("2.25,3.5", "2.25,").replace(",", " "), [], "readings.csv:4: this row has 3 cells"),
        (WIDE, ["--temperature", "25", "--temperature", "85"], "once for each of the 1 files"),
        (WIDE, ["--out", "readings.csv", "--force"], "would replace the readings"),
        (at_temperatures().replace("temp", "x"), [], "add a column temperature or give --temperature"),
        (at_temperatures().replace("temp", "tempreatur"), [], "if it is temperature"),
        (at_temperatures(), ["--temperature", "25"], "leave out --temperature"),
        (at_temperatures().replace("\n85,512", "\n,512"), [], "readings.csv:12: the temperature is missing"),
        (at_temperatures(shown=lambda c, code: c + 273), [], "the temperature is 233"),
        (at_temperatures(shown=lambda c, code: "hot"), [], '"hot" is not a number'),
        (at_temperatures() + "60,512,1.5,3,\n", [], "no reading of blue at 60 °C"),
        (at_temperatures() + "60,0,0,0,0\n", [], "red at 60 °C needs a reading"),
        (at_temperatures() + "60,512,0.002,3,1.7\n", [], "check the unit"),
        (WIDE, ["--shares", "1:2"], "one number for each of red, green, blue"),
        (WIDE, ["--shares", "1:0:2"], "above zero"),
        (WIDE, ["--full-w", "12"], "11.75 W"),
        (WIDE, ["--full-w", "nan"], "outside"),
    ],
)
def test_doubtful_readings_are_refused_with_the_cause(calibrate, text, options, cause):
    done = calibrate(text, *options)
    assert (done.status, done.out) == (2, "") and cause in done.err
