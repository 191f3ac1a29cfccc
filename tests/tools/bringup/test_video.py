import json
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecu.model.errors import InputError
from ecu.tools.bringup.video import check_mode
from ecu.tools.bringup.video_modes import find_modes
from tests.support import DLP_ECU

CTA_1080P60 = "148.5 1920 2008 2052 2200 1080 1084 1089 1125"
CVT_1080P60 = (
    "# 1920x1080 59.96 Hz (CVT 2.07M9) hsync: 67.16 kHz; pclk: 173.00 MHz\n"
    'Modeline "1920x1080_60.00"  173.00  1920 2048 2248 2576  1080 1083 1088 1120 -hsync +vsync'
)


ROW = "1920 2448 2492 2640 1080 1084 1089 1125"  # 1080p50
TREE = """
panel: panel@0 {
    #address-cells = <1>;
    i2c { clock-frequency = <400000>; };
    panel-timing {
        /* clock-frequency = <74250000>; */
        clock-frequency = <148500000>;  // 50 Hz
        hactive = <1920>; vactive = <0x438>;
        hfront-porch = <88 528 638>; hback-porch = <148>; hsync-len = <44>;
        vfront-porch = <4>; vback-porch = <36>; vsync-len = <5>;
        hsync-active = <1>;
    };
};
"""
XRANDR = """  1920x1080 (0x4a) 148.500MHz +HSync +VSync *current
        h: width  1920 start 2448 end 2492 total 2640 skew    0 clock  56.25KHz
        v: height 1080 start 1084 end 1089 total 1125           clock  50.00Hz
"""
EDID = """    DTD 2:  1920x1080   50.000000 Hz  16:9     56.250 kHz    148.500000 MHz (160 mm x 90 mm)
                 Hfront  528 Hsync  44 Hback  148 Hpol P
                 Vfront    4 Vsync   5 Vback   36 Vpol P
"""
X_TIMING = (
    "[  9.552] (II) modeset(0): clock: 148.5 MHz   Image Size:  160 x 90 mm\n"
    "[  9.552] (II) modeset(0): h_active: 1920  h_sync: 2448  h_sync_end 2492 h_blank_end 2640 h_border: 0\n"
    "[  9.552] (II) modeset(0): v_active: 1080  v_sync: 1084  v_sync_end 1089 v_blanking: 1125 v_border: 0\n"
)
X_LOG = f'[  9.6] (II) modeset(0): Modeline "1920x1080"x50.0  148.50  {ROW} +hsync +vsync (56.2 kHz eP)\n'
PASTED = {
    "modetest": f"  #4 1920x1080 50.00 {ROW} 148500 flags: phsync, pvsync; type: preferred, driver",
    "old modetest": f"  1920x1080 50 {ROW} flags: phsync, pvsync; type: driver",
    "modetest's row without its ends": f"1920x1080 50.00 {ROW}",
    "modetest's row with the clock": f"1920x1080 50.00 {ROW} 148500",
    "a modeline without its keyword": f"1920x1080 148.5 {ROW}",
    "xrandr --newmode": f"xrandr --newmode 1920x1080 148.50 {ROW}",
    "xorg.conf": f'# Modeline "hd" 74.25 {ROW}\n\tModeLine “hd” 148.5 {ROW} -HSync +VSync  # 50 Hz',
    "xrandr --verbose": XRANDR,
    "the X server's log": X_TIMING + X_LOG + X_LOG.replace("x50.0", "x0.0"),
    "the X server's detailed timing": X_TIMING,
    "the kernel's log": f'[drm:drm_mode_debug_printmodeline] Modeline "1920x1080": 50 148500 {ROW} 0x40 0x5',
    "debugfs": f'mode: "": 0 0 0 0 0 0 0 0 0 0 0x0 0x0\nmode: "1920x1080": 50 148500 {ROW} 0x40 0x5',
    "edid-decode": "01 01 01 01 10 20 30 40 50 60 70 80 90 00\n  VIC  31:" + EDID[10:].partition("(")[0] + "\n" + EDID,
    "old edid-decode": "Detailed mode: Clock 148.500 MHz, 160 mm x 90 mm\n  1920 2448 2492 2640 hborder 0\n"
    "  1080 1084 1089 1125 vborder 0\n  +hsync +vsync\n",
    "device tree": TREE,
}
MODETEST = f"""Connectors:
id\tencoder\tstatus\t\tname\t\tsize (mm)\tmodes\tencoders
33\t32\tconnected\tHDMI-A-1       \t160x90\t\t3\t32
  modes:
\tindex name refresh (Hz) hdisp hss hse htot vdisp vss vse vtot
  #0 1920x1080 50.00 {ROW} 148500 flags: phsync, pvsync; type: preferred, driver
  #1 1920x1080i 25.00 {ROW} 74250 flags: phsync, pvsync, interlace; type: driver
  #2 1280x720 60.00 1280 1390 1430 1650 720 725 730 750 74250 flags: phsync, pvsync; type: driver

CRTCs:
id\tfb\tpos\tsize
40\t51\t(0,0)\t(1280x720)
  #0 1280x720 60.00 1280 1390 1430 1650 720 725 730 750 74250 flags: phsync, pvsync; type: driver
41\t0\t(0,0)\t(0x0)
  #0  -nan 0 0 0 0 0 0 0 0 0 flags: ; type:
"""


def parse_mode(text):
    (mode,) = find_modes(text, [])
    return mode


def having(result, controller, mode, stereo=False):
    return {each.rule for each in check_mode(controller, parse_mode(mode), stereo) if each.result == result}


@pytest.mark.parametrize(
    "text", ["1920x1080@60", "1920 × 1080 @ 60,0 Hz", "1920x1080p60", "1920X1080_60.00", CTA_1080P60]
)
def test_spellings_of_a_mode(text):
    assert parse_mode(text)[:4] == (1920, 1080, 60, False)


@pytest.mark.parametrize(
    "controller, mode, failed",
    [
        ("dlpc3439", CTA_1080P60, set()),
        ("dlpc3439", CVT_1080P60, {"pixel_clock", "h_sync"}),
        ("dlpc3439", "1280x720@10", set()),
        ("dlpc3439", "1920x1080@63", {"frame_rate"}),
        ("dlpc3439", "1024x768@60", {"resolution"}),
        ("dlpc3439", "1920x1080i@60", {"scan"}),
        ("dlpc3439", "152 1920 2008 2052 2200 1080 1084 1089 1125", {"pixel_clock"}),
        ("dlpc3479", "152 1920 2008 2052 2200 1080 1084 1089 1125", set()),
        ("dlpc3479", "1920x1080@120", {"frame_rate", "pixel_clock"}),
        ("dlpc3479", "1280x720@123", set()),
        ("dlpc3479", "1280x720@46", {"frame_rate"}),
        ("dlpc3479", "854x480@60", {"resolution"}),
        ("dlpc3479", "127 1920 1928 1932 1932 1080 1081 1082 1094", set()),
        (
            "dlpc3479",
            "127 1920 1927 1930 1930 1080 1081 1082 1093",
            {"h_front_porch", "h_sync", "h_back_porch", "v_blanking"},
        ),
        ("dlpc3479", "127 1920 1928 1932 1932 1080 1080 1080 1094", {"v_front_porch", "v_sync"}),
        ("dlpc3470", "480x854@122", set()),
        ("dlpc3470", "1280x1024@60", {"resolution"}),
        ("dlpc3470", "30 854 870 902 950 480 483 486 492", set()),
        ("dlpc3470", "71 1280 1328 1360 1440 800 803 809 816", set()),  # 6 + 6 x 800 / 480 = 16 lines
        ("dlpc3470", "71 1280 1328 1360 1440 800 803 809 815", {"v_blanking"}),
        ("dlpc1438", "74.25 1280 1390 1430 1650 720 725 730 750", set()),
        ("dlpc1438", "720x1280@58", set()),
        ("dlpc1438", "1280x720@50", {"frame_rate"}),
        ("dlpc1438", "2560x1440@60", {"resolution", "pixel_clock"}),
        ("dlpc431", "3840x2160@60", set()),
        ("dlpc431", "3840x2160@120", {"frame_rate"}),
        ("dlpc431", "1920x1080@240", set()),
        ("dlpc431", "594 3840 4016 4104 4400 2160 2168 2178 2250", set()),
        ("dlpc431", "522 3840 3848 3880 3924 2160 2208 2216 2222", {"h_total"}),
        ("dlpc431", "4096x2160@60", {"resolution"}),
    ],
)
def test_data_sheet_rules(controller, mode, failed):
    assert having("fail", controller, mode) == failed


@pytest.mark.parametrize("name", PASTED)
def test_every_tool_gives_the_same_mode(name):
    expected = (1920, 1080, pytest.approx(50), False, pytest.approx(148.5), ((528, 44, 148), (4, 5, 36)))
    assert parse_mode(PASTED[name])[:6] == expected
    if name not in ("device tree", "xorg.conf"):  # their comments end with the line
        assert parse_mode(" ".join(PASTED[name].split()))[:6] == expected


@pytest.mark.parametrize(
    "text, mode, blanking",
    [
        (
            "DMT 0x04: 640x480 59.940476 Hz 4:3 31.469 kHz 25.175000 MHz\n"
            " Hfront 8 Hsync 96 Hback 40 Hpol N Hborder 8\n Vfront 2 Vsync 2 Vback 25 Vpol N Vborder 8",
            "640x480@59.94",
            ((16, 96, 48), (10, 2, 33)),
        ),
        (
            "VIC 5: 1920x1080i 60.000000 Hz 16:9 33.750 kHz 74.250000 MHz\n Hfront 88 Hsync 44 Hback 148 Hpol P\n"
            " Vfront 2 Vsync 5 Vback 15 Vpol P Vfront +0.5 Odd Field\n"
            " Vfront 2 Vsync 5 Vback 15 Vpol P Vback +0.5 Even Field",
            "1920x1080i@30",
            ((88, 44, 148), (4, 10, 31)),
        ),
        (f'"1920x1080i": 50 74250 {ROW} 0x40 0x15', "1920x1080i@25", ((528, 44, 148), (4, 5, 36))),
        (TREE.replace("hsync-active = <1>", "interlaced"), "1920x1080i@50", ((528, 44, 148), (4, 5, 36))),
        (TREE.replace("hsync-active = <1>", "doubleclk"), "1920x1080@50", None),
        ("37.125 640 695 715 825 360 362 365 375 DoubleScan", "640x720@60", ((55, 20, 110), (4, 6, 20))),
        (" ".join(CVT_1080P60.split()), "1920x1080@59.963", ((128, 200, 328), (3, 5, 32))),
    ],
)
def test_borders_fields_and_repeated_lines_count_as_the_controller_sees_them(text, mode, blanking):
    assert (str(parse_mode(text)), parse_mode(text).blanking) == (mode, blanking)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("800x600 50.00 800 856 976 1040 600 637 643 666", "may be the rate, as in modetest, or the clock"),
        (f"1920x1080 60.00 {ROW} 148500", "it says 60 Hz, but its clock and totals give 50 Hz"),
        (f"148500 {ROW}", "a modeline gives it in MHz"),
        (XRANDR + XRANDR.rpartition("  v:")[0], r"h: width.*\(line 5\) looks like part of a mode"),
        (EDID.rpartition("Vfront")[0], "part of a mode"),
        (MODETEST.replace("1430 1650 720 725 730 750 74250", "1430"), "part of a mode"),
        (TREE.replace("hsync-len", "hsync_len"), "needs one hsync-len"),
        (TREE.replace("<148>", "<HBP>"), "hback-porch must be one number or three"),
    ],
)
def test_a_doubtful_or_damaged_mode_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        find_modes(text, [])


def test_a_figure_that_may_be_the_rate_is_not_taken_in_silence(run):
    assert "warning: 50 is read as the clock" in run("check", "video", f"50.00 {ROW}").out
    assert "note: 50 is read as the rate" in run("check", "video", f"1920x1080 50.00 {ROW}").out


def test_every_mode_of_a_listing_is_judged_unless_one_is_chosen(run):
    Path("modes.txt").write_text(MODETEST, encoding="utf-16")
    check = ("check", "video", "--chipset", "dlpc3479", "modes.txt")
    done = run(*check)
    assert done.status == 1 and "1 failed, 2 passed" in done.out
    assert [each["marks"] for each in json.loads(run(*check, "--json").out)["modes"]] == [
        ["preferred"],
        [],
        ["current"],
    ]
    for wanted, width in {"current": 1280, "preferred": 1920, "1920x1080@50": 1920, "1280x720": 1280}.items():
        done = run(*check, "--only", wanted, "--json")
        assert (done.status, json.loads(done.out)["width"]) == (0, width)
    assert "there are current, preferred, 1920x1080@50," in run(*check, "--only", "1280x720@50").err


def test_plain_xrandr_comes_through_a_pipe_and_shows_no_blanking():
    listing = "HDMI-1 connected 1280x720+0+0\n   1920x1080     60.00 +  50.00  \n   1280x720      60.00*   59.94\n"
    command = [*DLP_ECU, "check", "video", "--chipset", "dlpc3479", "-"]
    done = subprocess.run(command, input=listing, capture_output=True, text=True)
    assert done.returncode == 3 and "DLPC3479: 4 not shown" in done.stdout


@given(
    st.sampled_from([*PASTED.values(), MODETEST]),
    st.integers(0, 400),
    st.integers(0, 9),
    st.text('\n0 9-x"<;', max_size=4),
)
def test_any_edit_is_judged_or_refused(text, start, length, typed):
    try:
        modes = find_modes(text[:start] + typed + text[start + length :], [])
    except InputError as error:
        assert str(error).startswith('"')
    else:
        assert all(check_mode(part, mode) for mode in modes for part in ("dlpc431", "dlpc3470"))


def test_3d_has_its_own_sources():
    assert having("fail", "dlpc3439", "960x1080@120", stereo=True) == set()
    assert having("fail", "dlpc3439", "1280x720@110", stereo=True) == {"frame_rate"}
    assert having("fail", "dlpc3439", "1280x720@120") == {"frame_rate"}
    assert having("fail", "dlpc1438", "1280x720@120", stereo=True) == {"resolution"}


def test_nothing_passes_without_a_public_rule_or_the_figures():
    assert having("not shown", "dlpc431", CTA_1080P60) == {"pixel_clock", "blanking"}
    assert having("pass", "dlpc431", "2560x1440@60") == set()
    assert having("pass", "dlpc3479", "1920x1080@60") == {"resolution", "frame_rate"}


def test_a_modeline_can_be_pasted_without_quotes(run):
    done = run("check", "video", "--chipset", "DLPC3479", "--json", "Modeline", "hd", *CTA_1080P60.split(), "-hsync")
    assert done.status == 0 and json.loads(done.out)["frame_hz"] == 60
    assert run("check", "video", "--chipset", "dlpc3479", CVT_1080P60).status == 1


@pytest.mark.parametrize("mode", ["1080p", "1920x1080", "0x0@60", "148.5 1920 88 44 148 1080 4 5 36", "--chip"])
def test_what_is_no_mode_is_bad_input(run, mode):
    done = run("check", "video", mode)
    assert done.status == 2 and done.err.startswith("error: ")


@pytest.mark.parametrize("arguments", [["1000x700@47"], ["--chipset", "dlpc3479", "1920x1080@60"]])
def test_a_rule_that_is_not_shown_exits_with_3(run, arguments):
    assert run("check", "video", *arguments).status == 3
