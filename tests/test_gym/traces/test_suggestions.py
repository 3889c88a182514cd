import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from aoi_gym import InputError
from aoi_gym.traces import LogWarning

# A poor link, on which most gaps are longer than a period.
SLOTS = [0, *(1 + np.flatnonzero(np.random.default_rng(0).random(198) < 0.35)).tolist(), 199]
RIGHT = f"reads 200 slots with {len(SLOTS)} deliveries"


def table(header, row, slots=SLOTS):
    return header + "\n" + "".join(",".join(map(str, row(i))) + "\n" for i in slots)


def frame(i):
    gateways = [{"gatewayId": name} for name in ("b" if i % 5 else "") + "a" * (i in SLOTS)]
    return json.dumps({"fCnt": i, "rx": gateways[:: 1 if i % 3 else -1]}) + "\n"


SETTLED = {
    "a port": (table("port,fcnt", lambda i: (int(i % 9 > 0), i)), "--sequence fcnt"),
    "a checkpoint": (table("count,k,ms", lambda i: (i // 70, i, 5 * i)), "--sequence k"),
    "a step": (table("seq,rssi", lambda i: (4 * i + 1, -i % 7)), "--sequence seq --step 4"),
    "a row number": (table("n,seq", lambda i: (SLOTS.index(i), i)), "--sequence seq"),
    "a port and times": (
        table("t,port", lambda i: (i, i % 2)),
        "--time t --time-unit s --period 1s",
    ),
    "copies": (
        table("seq,rssi", lambda i: (SLOTS[i // 10], -80 - i % 10), range(10 * len(SLOTS))),
        "--sequence seq",
    ),
    "a period": (table("t,x", lambda i: (3 * i, "x")), "--time t --time-unit s --period 3s"),
    "a flag": (table("seq,ack", lambda i: (i, int(i in SLOTS)), range(200)), "--delivered ack"),
    "a flag of loss": (
        table("seq,dropped", lambda i: (i, int(i not in SLOTS)), range(200)),
        "--lost dropped",
    ),
    "a flag of loss in words": (
        table("n,is_corrupt", lambda i: (i, i not in SLOTS), range(200)),
        "--lost is_corrupt",
    ),
    "a flag of no loss": (
        table("no_error", lambda i: [int(i in SLOTS)], range(200)),
        "--delivered no_error",
    ),
    "a drop rate": (
        table("drop_rate", lambda i: [i % 3 / 10 if i in SLOTS else 1], range(200)),
        "--signal drop_rate --below 0.5",
    ),
    "a renamed device": (
        table("device_name,dev_eui,fcnt", lambda i: ("ab"[50 < i < 120], "f00d", i)),
        "--sequence fcnt",
    ),
    "a name with a digit": (table("1stSym,seq", lambda i: (1, i)), "--sequence seq"),
    "a zero that is left out": (
        "".join(json.dumps({"up": {"port": 1} | ({"cnt": i} if i else {})}) + "\n" for i in SLOTS),
        "--sequence up.cnt",
    ),
}


@pytest.mark.parametrize("name", SETTLED)
def test_the_suggested_command_reads_what_it_says(cli, name):
    text, flags = SETTLED[name]
    Path("log.csv").write_text(text)
    message = cli("fit", "log.csv").err.strip()
    assert RIGHT in message
    assert message.endswith(f":\n  aoi-gym fit log.csv {flags}")
    assert message.count("aoi-gym fit") == 1
    result = cli("fit", "log.csv", *shlex.split(flags), "--states", 1, "--json").json
    assert (result["slots"], result["deliveries"]) == (200, len(SLOTS))


def test_a_list_of_gateways_gets_a_star(read):
    with pytest.raises(InputError, match=r"fit .* --sequence fcnt --where 'rx\.\*\.gatewayid="):
        read("".join(map(frame, range(200))))


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        (table("seq,ok", lambda i: (i, i % 2)), ["--sequence seq", "--delivered ok"]),
        (
            table("seq,adr", lambda i: (i, i % 2), range(99)),
            ["--delivered adr", "--sequence seq"],
        ),
        (
            table("t,cqi", lambda i: (i, i % 3 + 4)),
            ["--time t --time-unit s --period 1s", "--signal cqi --above 5"],
        ),
        (
            table("t,snr", lambda i: (i, 9 if i in SLOTS else 2), range(200)),
            ["--signal snr --above 9", "--time t --time-unit s --period 1s"],
        ),
    ],
    ids=range(4),
)
def test_what_the_log_does_not_settle_is_a_choice(read, text, choices):
    with pytest.raises(InputError, match="does not settle") as caught:
        read(text)
    assert re.findall(r"reads \d+ slots.*\n  aoi-gym fit \S+ (.*)", str(caught.value)) == choices


def test_a_filter_alone_reads_nothing_and_stays_in_the_command(read):
    text = table("kind,seq", lambda i: ("up" if i in SLOTS else "down", i), range(200))
    with pytest.raises(InputError, match=f"{RIGHT}.*\n.* --sequence seq --where kind=up$"):
        read(text, where={"kind": "up"})


def offers(cli, text):
    """Run each command that is offered, check its counts, and return those with its flags."""
    Path("log.txt").write_text(text)
    result, found = cli("fit", "log.txt"), {}
    assert result.code == 2
    for *counts, command in re.findall(
        r"reads (\d+) slots with (\d+) .*\n  aoi-gym (.*)", result.err
    ):
        read = cli(*shlex.split(command), "--states", 1, "--json").json
        assert [read["slots"], read["deliveries"]] == [*map(int, counts)]
        found[command.removeprefix("fit log.txt ")] = read["slots"], read["deliveries"]
    return found


def test_each_user_gets_a_choice(cli):
    text = table("1stSym,rnti,corrupt", lambda i: (1, i % 3, int(i % 3 == 2 and i % 2)), range(300))
    found = offers(cli, text)
    assert found["--lost corrupt --where rnti=2"] == (100, 50)
    assert all("--where rnti" in one for one in found)


def capture(i):
    kinds = ["request", "reply"][: 1 + (i in SLOTS)]
    return [
        f'10.0.0.{j},"Echo (ping) {one} id=0x1, seq={i}/{256 * i} (reply)"'
        for j, one in enumerate(kinds)
    ]


@pytest.mark.parametrize(
    "text",
    [
        "No.,Source,Info\n"
        + "".join(
            f"{n},{row}\n" for n, row in enumerate(x for i in range(200) for x in capture(i))
        ),
        "".join(
            f"INFO App: Send seqn {i} to 00:01\n"
            + f"INFO App: Recv from 00:02 seqn {i} hops 1\n" * (i in SLOTS)
            for i in range(200)
        ),
        "".join(
            f"[{i}.5] radio: got packet #{i}, rssi -70\n" + f"[{i}.7] battery fine\n" * (i % 2)
            for i in SLOTS
        ),
    ],
    ids=["a capture", "both ends", "one end"],
)
def test_a_counter_inside_text_gets_a_pattern(cli, text):
    found = offers(cli, text)
    first = next(iter(found))
    assert ("--pattern" in first, found[first]) == (True, (200, len(SLOTS)))
    assert not any("--sequence no." in one for one in found)


def test_a_reading_that_failed_is_no_command(cli):
    text = table("seq", lambda i: [i], [*range(50), 10**7, *range(10**7 + 1, 10**7 + 50)])
    assert offers(cli, text) == {}
    assert "--max-gap" in cli("fit", "log.txt").err


def test_a_cell_cannot_steer_the_terminal_or_pose_as_a_command(cli):
    Path("log.csv").write_text(table('seq,"\x1b[2Jnote"', lambda i: (i, "\x1b]0;x")))
    assert "\x1b" not in cli("fit", "log.csv").err


@pytest.mark.parametrize("words", [(1, 0), ("true", "false"), ("Y", "N"), ("lost", "ok")])
def test_a_column_of_losses_is_read(read, words):
    trace = read(table("n,lost", lambda i: (i, words[i in SLOTS]), range(200)), lost="lost")
    assert np.flatnonzero(trace.delivered).tolist() == SLOTS


@pytest.mark.parametrize(
    ("name", "options", "fix"),
    [
        ("corrupt", {"delivered": "corrupt"}, "--lost corrupt"),
        ("CRC_err", {"delivered": 1}, "--lost crc_err"),
        ("not_received", {"delivered": 1}, "--lost not_received"),
        ("dropRate", {"signal": 1, "above": 0.5}, "--below"),
        ("received", {"lost": 1}, "--delivered received"),
    ],
)
def test_a_column_that_is_read_against_its_name_is_doubted(read, name, options, fix):
    with pytest.warns(LogWarning, match=fix):
        read(table(name, lambda i: [i % 2], range(20)), **options)


def test_a_name_that_only_looks_like_a_loss_is_not(read):
    assert read(table("transmission_ok", lambda i: [i % 2], range(20)), delivered=1).delivered.any()


@pytest.mark.parametrize("order", [1, -1])
def test_a_zero_is_put_back_only_where_a_counter_starts(read, order):
    def records(*numbers):
        return [{"port": 1} | ({} if n is None else {"cnt": n}) for n in numbers]

    log = [*records(None, *range(1, 40), None, *range(40, 60), None, *range(1, 30)), {"join": 1}]
    trace = read("\n".join(map(json.dumps, log[::order])), sequence="cnt", restarts="join", first=0)
    assert (len(trace.delivered), trace.delivered.all(), trace.missing) == (90, True, 2)
