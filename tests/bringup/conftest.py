from types import SimpleNamespace

import pytest

from ecu.cli import main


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
