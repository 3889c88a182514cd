import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from aoi_gym import InputError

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
    "two senders": (
        table("c,seq", lambda i: ("ab"[i % 2], SLOTS[i // 2] + i % 2 * 900), range(2 * len(SLOTS))),
        "--sequence seq --where c=a",
    ),
    "a period": (table("t,x", lambda i: (3 * i, "x")), "--time t --time-unit s --period 3s"),
    "a flag": (table("seq,ack", lambda i: (i, int(i in SLOTS)), range(200)), "--delivered ack"),
    "a flag of loss": (
        table("seq,dropped", lambda i: (i, int(i not in SLOTS)), range(200)),
        "--signal dropped --below 0",
    ),
    "readings": (
        table("t,snr", lambda i: (i, 9 if i in SLOTS else 2), range(200)),
        "--signal snr --above 9",
    ),
}


@pytest.mark.parametrize("name", SETTLED)
def test_the_suggested_command_reads_what_it_says(cli, name):
    text, flags = SETTLED[name]
    Path("log.csv").write_text(text)
    message = cli("fit", "log.csv").err.strip()
    assert RIGHT in message
    assert message.endswith(f"Try: aoi-gym fit log.csv {flags}")
    result = cli("fit", "log.csv", *shlex.split(flags), "--states", 1, "--json").json
    assert (result["slots"], result["deliveries"]) == (200, len(SLOTS))


def test_a_list_of_gateways_gets_a_star(read):
    with pytest.raises(InputError, match=r"Try: .* --sequence fcnt --where 'rx\.\*\.gatewayid="):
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
    ],
    ids=range(3),
)
def test_what_the_log_does_not_settle_is_a_choice(read, text, choices):
    with pytest.raises(InputError, match="does not settle") as caught:
        read(text)
    assert re.findall(r"`aoi-gym fit \S+ (.*?)` reads \d+ slots", str(caught.value)) == choices


def test_a_filter_alone_reads_nothing_and_stays_in_the_command(read):
    text = table("kind,seq", lambda i: ("up" if i in SLOTS else "down", i), range(200))
    with pytest.raises(InputError, match=f"{RIGHT}.* --sequence seq --where kind=up$"):
        read(text, where={"kind": "up"})
