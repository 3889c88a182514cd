"""What can be simulated of Windows here."""

import errno
import io
import os
import subprocess
import sys

import gymnasium as gym
import pytest

from aoi_gym.support.files import shell_word
from support import python


@pytest.mark.parametrize(
    ("text", "word"),
    [
        (r"C:\logs\a.csv", r"C:\logs\a.csv"),
        ("my log.csv", '"my log.csv"'),
        ("a&b", '"a&b"'),
        ('say "x"', '"say ""x"""'),
        ("my logs\\", '"my logs\\\\"'),
        ("", '""'),
    ],
)
def test_words_are_quoted_for_cmd(monkeypatch, text, word):
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell_word(text) == word


@pytest.mark.parametrize("name", ["AoI-v0", "AoIFleet-v0", "AoIMDP-v0"])
def test_the_text_picture_prints_in_cp1252(monkeypatch, name):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    (env := gym.make(name, render_mode="ansi")).reset(seed=0)
    print(env.render(), flush=True)
    assert stream.buffer.getvalue().startswith(b"slot 0")


@pytest.mark.long
def test_the_command_prints_in_cp1252(tmp_path):
    command = [sys.executable, "-m", "aoi_cli", "solve", "--out", tmp_path / "\u65e5.json"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert (done.returncode, b"u65e5" in done.stdout + done.stderr) == (0, True), done.stderr


def test_time_zones_are_known_without_the_systems_database():
    code = """import zoneinfo; zoneinfo.reset_tzpath([])
from aoi_gym.traces.slots.zones import _places
print({"cet": 3600, "cest": 7200} in _places(2024))"""
    assert python(code).strip() == "True"


def test_a_worker_ends_when_its_closed_pipe_is_an_error():
    code = f"""import time
from aoi_agents.bench.local import _start_worker
class Closed:
    def poll(self, _):
        raise OSError({errno.EINVAL}, "closed")
_start_worker(Closed())
time.sleep(30)"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 1
