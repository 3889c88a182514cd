"""The output of ping, as Linux, macOS, BusyBox and Windows write it."""

import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from aoi_gym.support.checks import Flags
from aoi_gym.support.errors import InputError
from aoi_gym.traces.trace import MAX_SLOTS, Trace

_WRAP = 1 << 16

_HEADER = re.compile(r"\bPING6?\b\W*(?P<host>[^\s(]*).* (?:bytes of data|data bytes)|PING6\(")
_NUMBER = re.compile(r"\b(?:icmp_seq|icmp_req|seq)[= ](\d{1,9})\b")
_REPLY = re.compile(r"\d+ bytes from .*\b(?:ttl|hlim|time)=")
_SUMMARY = re.compile(r"(\d{1,12}) packets transmitted")
# Windows numbers nothing and speaks the user's language, so its lines are told by their form.
_WINDOWS_REPLY = re.compile(r": .*[^ ][=<]\d+ ?(?:ms|мс)\b(?: TTL=\d+)?\s*$")
_WINDOWS_ENGLISH = re.compile(r"Pinging .* with \d+ bytes of data|Request timed out\.")
_WINDOWS_SENT = re.compile(r"Sent = (\d+)")


def is_ping(sample: Sequence[str]) -> bool:
    """Return whether these first lines of a log are ping's."""
    return _is_unix(sample) or any(
        _WINDOWS_ENGLISH.search(line) or (_WINDOWS_REPLY.search(line) and "TTL=" in line)
        for line in sample
    )


def read_ping(sample: Sequence[str], lines: Iterable[str]) -> tuple[Trace, list[str]]:
    """Return a slot for each request, and doubts. `sample` is the start of `lines`."""
    flags, notes, doubts = (_read_unix if _is_unix(sample) else _read_windows)(lines)
    if not len(flags):
        raise InputError("this output of ping has no request in it; run ping without -q")
    return Trace(flags, notes=("read as the output of ping", *notes)), doubts


def _is_unix(sample: Sequence[str]) -> bool:
    return any(
        _HEADER.search(line) or (_REPLY.search(line) and _NUMBER.search(line)) for line in sample
    )


@dataclass
class _Run:
    """One call of ping. Its numbers count on through the counter's wraps."""

    first: int | None = None
    sent: int | None = None
    latest: int | None = None
    low: int = MAX_SLOTS
    high: int = -1
    replies: "array[int]" = field(default_factory=lambda: array("q"))

    def mention(self, number: int, is_reply: bool) -> None:
        if self.latest is not None:
            ahead = (number - self.latest) % _WRAP
            number = self.latest + (ahead if ahead < _WRAP - 1000 else ahead - _WRAP)
        self.latest, self.low, self.high = number, min(self.low, number), max(self.high, number)
        if is_reply:
            self.replies.append(number)

    def flags(self) -> Flags:
        first = min(self.low, self.low if self.first is None else self.first)
        if self.first is None and self.sent is not None:  # The header was cut off.
            first = max(min(first, 1), self.high + 1 - self.sent) if first else 0
            first = min(first, self.low)
        length = max(self.high + 1 - first, self.sent or 0)
        if length > MAX_SLOTS:
            raise InputError(f"it has more than {MAX_SLOTS:,} requests; use part of the log")
        flags = np.zeros(length, bool)
        flags[np.array(self.replies, np.int64) - first] = True
        return flags


def _read_unix(lines: Iterable[str]) -> tuple[Flags, list[str], list[str]]:
    runs, hosts = [_Run()], set()
    for line in lines:
        if number := _NUMBER.search(line):
            if runs[-1].sent is not None:
                runs.append(_Run())
            runs[-1].mention(
                int(number[1]), bool(_REPLY.search(line)) and "BAD CHECKSUM" not in line
            )
        elif header := _HEADER.search(line):
            # Linux counts from 1. The others count from 0, and have a colon in their header.
            runs.append(_Run(first=0 if "): " in line or "PING6(" in line else 1))
            hosts.add(header["host"])
        elif summary := _SUMMARY.search(line):
            runs[-1].sent = int(summary[1])
    parts = [flags for run in runs if len(flags := run.flags())]
    notes = [f"{len(parts)} runs of ping were joined"] * (len(parts) > 1)
    if runs[-1].sent is None:
        notes.append("it has no summary, so losses after its last line are not counted")
    doubts = [f"it pings {len(hosts)} hosts, which were joined; keep the runs of one"]
    return np.concatenate([np.empty(0, bool), *parts]), notes, doubts * (len(hosts) > 1)


def _read_windows(lines: Iterable[str]) -> tuple[Flags, list[str], list[str]]:
    flags, totals = array("B"), []
    for line in lines:
        if sent := _WINDOWS_SENT.search(line):
            totals.append(int(sent[1]))
        elif _WINDOWS_REPLY.search(line):
            flags.append(True)
        elif line.rstrip().endswith(".") and not re.search(r"^\s|>|Microsoft", line):
            flags.append(False)
        if len(flags) > MAX_SLOTS:
            raise InputError(f"it has more than {MAX_SLOTS:,} requests; use part of the log")
    notes = ["Windows waits longer after a loss, so these slots differ in length"]
    doubts = []
    if totals and len(flags) not in (sum(totals), totals[-1]):
        doubts.append(
            f"its summary counts {sum(totals):,} requests, but {len(flags):,} lines were read as "
            "such; remove any lines that are not ping's, or give --pattern"
        )
    return np.frombuffer(flags, bool), notes, doubts
