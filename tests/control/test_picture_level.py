from ecu.control.picture_level import PictureLevel


def test_the_brightest_report_since_the_last_tick_counts_until_it_lapses():
    level = PictureLevel()
    assert level.since_last_tick(0) is None
    level.report(0.2, 0.05)
    assert [level.since_last_tick(0.1), level.since_last_tick(0.2)] == [1, 0.2]  # before it, the picture was unknown
    level.report(0.9, 0.22)
    level.report(0.1, 0.25)
    assert [level.since_last_tick(now_s) for now_s in (0.3, 0.4, 2.2, 2.3)] == [0.9, 0.1, 0.1, None]
