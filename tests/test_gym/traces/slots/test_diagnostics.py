import shlex
from pathlib import Path

import numpy as np
import pytest

from aoi_gym import InputError
from aoi_gym.traces import LogWarning


def table(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("hole", [20, 2500])
def test_holes_in_an_unused_time_column(read, hole):
    seconds = [second for second in range(3000) if not hole <= second < hole + 9]
    with pytest.warns(
        LogWarning, match="skips about 9 slots.* --time time --time-unit s --period 1s"
    ):
        read(table("time,ok", ((second, second % 2) for second in seconds)), delivered="ok")
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, 3000)
    read(
        table("time,ok", ((f"{i + one:.3f}", i % 2) for i, one in enumerate(jitter))),
        delivered="ok",
    )


@pytest.mark.parametrize(
    ("code", "usual", "side"), [(-1, 30, "below"), (0, -90, "above"), (127, -90, "above")]
)
def test_a_reading_that_looks_like_a_code(read, code, usual, side):
    text = table("x", ([code if i % 5 == 0 else usual + i % 7] for i in range(50)))
    level = {side: usual + 50 if side == "below" else usual}
    with pytest.warns(LogWarning, match=f"--lost-value {code}"):
        read(text, signal="x", **level)
    assert read(text, signal="x", lost_value=code, **level).delivered.sum() == 40


def test_ordinary_zeros_and_minus_ones_are_not_doubted(read):
    read(table("snr", ([i % 21 - 1] for i in range(99))), signal="snr", below=5)
    read(table("lost", ([i % 2] for i in range(99))), signal="lost", below=0)


@pytest.mark.parametrize("name", ["node", "colour"])
def test_mixed_senders(read, name):
    text = table(f"{name},seq,sf", ((who, i, 7 + i % 3) for i in range(60) for who in "ab"))
    with pytest.warns(LogWarning, match=f"--where {name}=a"):
        read(text, sequence="seq")
    read(text, sequence="seq", where={name: "a"})
    far = table(f"{name},seq", ((who, i + 5000 * (who == "b")) for i in range(60) for who in "ab"))
    with pytest.raises(InputError, match=f"the column {name} has 2 values"):
        read(far, sequence="seq")


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("1       ok\n" + "".join(f"{i}  -7{i}  ok\n" for i in range(2, 9)), 3),
        (" 9.0- 9.5 s 1\n" + "10.0-10.5 s 1\n" * 5, 3),
        ("1,timeout?\n2,1\n3,0\n", 2),
        ("dropped\n1\ndropped\n0\ndropped\n", 1),
        ("1,1\nslot,ok\n2,1\n3,0\n", "ok"),
    ],
)
def test_a_row_of_data_is_never_dropped_as_a_title(read, text, column):
    with pytest.raises(InputError, match="line 1"):
        read(text, delivered=column)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (
            table("slot,Got It", ((i, ("ok", "lost")[i % 3 == 0]) for i in range(40))),
            "--delivered 'got it'",
        ),
        (
            table("node,fcnt", ((i % 2, i // 2 + i // 9) for i in range(80))),
            "--sequence fcnt --where node=0",
        ),
        (
            table("at,tag", ((f"10:00:{i:02}", "x") for i in range(0, 60, 2) if i % 7)),
            "--time at --period 2s",
        ),
        (
            table("rtt", ([20 + i * 7 % 11 if i % 5 else -1] for i in range(44))),
            "--signal rtt --below 1e+99 --lost-value -1",
        ),
    ],
    ids=range(4),
)
def test_without_a_column_a_command_is_suggested_and_it_works(cli, text, flags):
    Path("my log.csv").write_text(text)
    result = cli("fit", "my log.csv")
    assert result.code == 2
    assert f"  aoi-gym fit 'my log.csv' {flags}" in result.err.splitlines()
    assert cli("fit", "my log.csv", *shlex.split(flags)).code == 0
