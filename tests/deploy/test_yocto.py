"""The Yocto layer, as far as it can be checked without BitBake."""

import re
import subprocess
import sys
import tomllib
from importlib.metadata import version

import pytest

from ecu import __version__
from tests.support import ROOT

LAYER = ROOT / "deploy/meta-dlp-ecu"


def recipe(name, at_version):
    (path,) = LAYER.glob(f"recipes-*/*/{name}_{at_version}.bb")
    return path


@pytest.mark.parametrize("release", ["scarthgap", "wrynose"])
def test_oelint_finds_nothing(release):
    assert release in (LAYER / "conf/layer.conf").read_text()
    options = ["--quiet", "--jobs=1", f"--release={release}", "--extra-layer=meta-python"]
    options.append("--suppress=oelint.vars.homepageping")  # that rule uses the network
    command = [sys.executable, "-m", "oelint_adv", *options, "--", LAYER / "conf/layer.conf", *LAYER.rglob("*.bb")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_recipe_names_this_checkouts_files_and_dependencies():
    path = recipe("dlp-ecu", __version__)
    text, project = path.read_text(), tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert (path.parent / re.search(r'"\$\{THISDIR\}/(.*):"', text)[1]).resolve() == ROOT.resolve()
    fetched = set(re.findall(r"file://([^;]+);", text))
    assert fetched == {
        *project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"],
        "deploy",
        "pyproject.toml",
        "README.md",
    }
    installed = re.findall(r"\$\{S\}/(\S+)", text)
    assert len(installed) == 5 and all((ROOT / name).is_file() for name in installed)
    for requirement in project["project"]["dependencies"]:
        name = re.match(r"(?:python-)?([\w-]+)", requirement)[1]
        assert re.search(rf"python3-{name}\s", text), name


def test_the_aiomqtt_recipe_is_of_the_version_that_is_tested():
    assert "inherit pypi" in recipe("python3-aiomqtt", version("aiomqtt")).read_text()
