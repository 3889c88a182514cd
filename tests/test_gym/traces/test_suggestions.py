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
            ["--lost adr", "--delivered adr", "--sequence seq"],
        ),
        (
            table("t,snr", lambda i: (i, 9 if i in SLOTS else 2), range(200)),
            [
                "--signal snr --above 9",
                "--signal snr --below 2",
                "--time t --time-unit s --period 1s",
            ],
        ),
    ],
    ids=range(3),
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
        r"reads (\d+) slots with (\d+) .*\n  aoi-gym (.*)",
        re.sub(r"(?<=\d),(?=\d{3})", "", result.err),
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


OTHERS = [i for i in range(200) if i % 3]


def two_senders(line, order=sorted, others=OTHERS):
    return "".join(
        line.format(t=1000 + i, who=who, n=i) + f"\n{i}.5 answered\n"
        for i, who in order([*((i, 4) for i in SLOTS), *((i, 9) for i in others)])
    )


@pytest.mark.parametrize(
    "text",
    [
        two_senders("{t}.25 got unit: {who}, frame: {n}, level -60 dBm"),
        two_senders("{t}.25 got unit: {who}, frame: {n}", order=list),
        two_senders("{t}.25 got unit: {who}, frame: {n}", others=range(50, 56)),
        two_senders("{t} rx seq={n} rssi=-70 addr=0x{who}f"),
        two_senders("[{t}] 10.0.0.{who} pkt {n}"),
        two_senders("{t} (n{who}) cnt:{n}"),
        table("unit,k", lambda row: row, [*((4, i) for i in SLOTS), *((9, i) for i in OTHERS)]),
    ],
    ids=range(7),
)
def test_one_of_two_senders_is_offered_and_a_merged_reading_says_so(cli, text):
    found = offers(cli, text)
    assert any(
        "--where" in flags and counts == (200, len(SLOTS)) for flags, counts in found.items()
    )
    for said, command in re.findall(r"This .*?(reads .*)\n(.*)", cli("fit", "log.txt").err):
        assert (
            "--where" in command or "--sequence" not in command or re.search("repeat|restart", said)
        )


def test_repeats_that_no_field_explains_are_said(cli):
    offers(cli, "".join(f"got frame {i}\n" * (1 + i % 2) for i in SLOTS))
    assert re.search(r"reads .* rows repeat a number.*--where", cli("fit", "log.txt").err)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("success", (False, True)),
        ("x", (0, 1)),
        ("x", (1, 0)),
        ("timed_out", ("yes", "no")),
        ("code", (503, 200)),
        ("result", ("BAD", "GOOD")),
        ("result", ("crc", "ok")),
    ],
)
def test_a_column_whose_first_loss_comes_late_is_offered(cli, name, words):
    text = table(
        f"attempt,{name},millis", lambda i: (i, words[i < 600 or i % 4 > 0], 9 + i % 7), range(1000)
    )
    assert (1000, 900) in offers(cli, text).values()


def test_a_column_is_offered_though_the_tried_rows_show_one_value(cli):
    Path("log.csv").write_text(table("n,x", lambda i: (i, i < 10_500), range(11_000)))
    assert "aoi-gym fit log.csv --delivered x\n" in cli("fit", "log.csv").err


@pytest.mark.parametrize(
    ("name", "code", "reading"),
    [
        ("latency", 0, lambda i: 20.5 + i % 30),
        ("latency", 0, lambda i: 0.1 + i / 10),
        ("x", -1, lambda i: 3 + i % 40),
        ("rtt", 5000, lambda i: 20 + i % 30),
        ("rssi", 0, lambda i: -60 - i % 30),
        ("rssi", -200, lambda i: -60 - i % 30),
        ("snr", 0, lambda i: i % 20 - 9.5),
        ("ms", "", lambda i: 20 + i % 30),
        ("ms", "timeout", lambda i: 20 + i % 30),
    ],
)
def test_a_value_that_stands_apart_is_offered_as_the_only_loss(cli, name, code, reading):
    text = table(f"host,{name}", lambda i: ("a", reading(i) if i in SLOTS else code), range(200))
    assert (200, len(SLOTS)) in offers(cli, text).values()


def test_a_level_is_guessed_only_for_a_column_that_is_named_as_a_signal(cli):
    assert offers(cli, table("x", lambda i: [-60 - i * 7 % 30], range(200))) == {}
    assert "Give your link's level" in cli("fit", "log.txt").err
    assert len(offers(cli, table("rssi", lambda i: [-60 - i * 7 % 30], range(200)))) == 1
    assert "you should replace" in cli("fit", "log.txt").err
