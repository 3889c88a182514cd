import io
import sys
import zipfile

import pytest

from aoi_agents.bench import make_plan, own_files
from support import write_lab


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    write_lab(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for name in [name for name in sys.modules if name.partition(".")[0] == "lab"]:
        del sys.modules[name]


def packed(agent):
    jobs = make_plan(agents=[agent], scenarios=["paper"]).jobs()
    return set(zipfile.ZipFile(io.BytesIO(own_files.pack_own_files(jobs))).namelist())


def test_a_package_travels_with_what_its_functions_import_and_nothing_else():
    package = {"lab/__init__.py", "lab/agents/plain.py", "lab/rates.py", "lab/rate"}
    assert packed("lab.agents.plain:learn") == package | {"lab_helper.py", "lab_loose/numbers.py"}
    assert packed("psrl") == set()


def test_a_function_without_a_file_takes_its_helpers_along():
    names = {"__name__": "__main__"}
    exec("def learn(task):\n    import lab_helper, numpy", names)
    assert packed(names["learn"]) == {"lab_helper.py", "lab_loose/numbers.py"}


def test_a_relative_import_of_a_script_and_a_linked_folder_are_followed(tmp_path):
    (tmp_path / "lab" / "linked").symlink_to(tmp_path / "lab_loose")
    (tmp_path / "lab" / "loop").symlink_to(tmp_path / "lab")
    names = {"__name__": "__main__", "__package__": "lab"}
    exec("def learn(task):\n    from .rates import rate", names)
    files = packed(names["learn"])
    assert {"lab/rates.py", "lab/linked/numbers.py"} <= files
    assert not any("loop" in name for name in files)


def test_a_package_that_is_too_large_stays_behind_whole(monkeypatch, caplog):
    monkeypatch.setattr(own_files, "MAX_BYTES", 100)
    assert packed("lab.agents.plain:learn") == set()
    assert "lab has compiled code or over" in caplog.text
