import logging

import pytest

from ecu.tools.quiet import without_logging

log = logging.getLogger(__name__)


def test_logging_returns_only_at_the_outer_end_and_also_after_an_error(caplog):
    with pytest.raises(KeyError), without_logging():
        with without_logging():
            log.error("inner")
        log.error("outer")
        raise KeyError
    log.error("after")
    assert caplog.messages == ["after"]


@pytest.mark.parametrize("command", ["tune --minutes 1 --out thermal.toml --scenario", "simulate"])
def test_a_command_on_virtual_time_logs_nothing_and_leaves_logging_on(run, caplog, tmp_path, command):
    (tmp_path / "short.toml").write_text("duration_s = 5\nevent = [{ at_s = 0, power = true }]\n")
    with caplog.at_level(logging.INFO, "ecu"):
        assert run(*command.split(), "short.toml").out
        log.error("after")
    assert caplog.messages == ["after"]
