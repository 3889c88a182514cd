import gc
import json
import sys
import warnings

import pytest
from hypothesis import settings

from aoi_cli.main import main
from aoi_gym.support.progress import COMPILING
from aoi_gym.support.tiered import LEDGER

LEDGER.add(1)  # So many tests repay compiling at once. test_tiered.py runs the plain code.

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # Each full collection would otherwise walk through all of torch and numba.


class Outcome:
    def __init__(self, code, out, err):
        self.code, self.out, self.err = code, out, err

    @property
    def json(self):
        def refuse(constant):
            raise ValueError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder, with warnings printed as a user would see them."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())  # Loading an agent adds the folder to it.

    def run(*arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            with pytest.raises(SystemExit) as stop:
                main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        # Which test is the first to compile a function depends on their order.
        return Outcome(stop.value.code, out, err.replace(f"note: {COMPILING}\n", ""))

    return run
