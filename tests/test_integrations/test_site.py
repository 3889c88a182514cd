import re
import shutil
import subprocess
import sys

import pytest

from support import ROOT

pytestmark = pytest.mark.integration


@pytest.fixture
def checkout(tmp_path):
    for name in ("docs", "scripts", "examples", "aoi_gym", "baselines", "agents", "aoi_cli"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "tests").mkdir()
    shutil.copy(ROOT / "tests" / "toy_kind.py", tmp_path / "tests")
    for name in ("README.md", "LICENSE", "CITATION.cff", "zensical.toml"):
        shutil.copy(ROOT / name, tmp_path)
    return tmp_path


def build(checkout):
    command = [sys.executable, checkout / "scripts" / "build_site.py"]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.slow
def test_the_site_has_the_reference_and_loads_nothing_from_the_network(checkout):
    assert build(checkout).returncode == 0
    pages = {page.name: page.read_text("utf-8") for page in (checkout / "site").rglob("*.html")}
    assert 'id="aoi_baselines.score_play"' in pages["aoi_baselines.html"]
    assert "--harvest-rate" in pages["command.html"]
    assert not re.findall(
        r'<(?:script|link|img)[^>]*="(?:https?:)?//[^>]*', "".join(pages.values())
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("docs/tutorial.md", "(glossary.md)", "(nowhere.md)", "nowhere.md"),
        (
            "aoi_gym/link/scenario.py",
            '"""Read a scenario from a TOML file."""',
            "",
            "aoi_gym.Scenario.load",
        ),
        ("docs/reference/aoi_baselines.md", "::: aoi_baselines.Timeline", "", "Timeline"),
        pytest.param(
            "docs/tutorial.md", "glossary.md", "glossary.md#no", "anchor", marks=pytest.mark.slow
        ),
    ],
)
def test_a_broken_link_or_a_missing_docstring_fails_the_build(checkout, file, old, new, said):
    path = checkout / file
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    done = build(checkout)
    assert (done.returncode, said in done.stderr) == (1, True)
