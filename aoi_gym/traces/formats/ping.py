"""The output of ping, as Linux, macOS, BusyBox and Windows write it.

Ping speaks the user's language, so its lines are told by their form. What was read is then checked
against ping's own summaries.
"""

import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aoi_gym.support.checks import Flags
from aoi_gym.support.errors import InputError
from aoi_gym.traces.trace import MAX_SLOTS, Trace

_WRAP = 1 << 16
_MOST_LATE = 1000
# A run that answers one of its first requests again has started anew.
_FIRST_REPLIES = 16
# No line of ping's is this long, and the patterns would be slow on a very long one.
_LONGEST_LINE = 500
_TOO_MANY = f"it has more than {MAX_SLOTS:,} requests; use part of the log"

_HEADER = re.compile(
    r"\bPING6?\b\W*(?P<host>[^\s(]*)"
    r"(?: ?\([\w.:% ()-]+\).*? \d+[ (]|.* (?:bytes of data|data bytes))|PING6\("
)
_NUMBER = re.compile(r"\b(?:icmp_seq|icmp_req|seq)[= ](\d{1,9})\b", re.ASCII)
_REPLY = re.compile(r"\b(?:ttl|hlim)=\d|[=<]\d[\d.,]* ?ms\b", re.ASCII | re.IGNORECASE)
_SIZE_AND_NUMBER = re.compile(r"icmp_[sr]eq=|\d [^\W\d]+ [^\W\d]+ \S+(?: \(\S+\))? ?[:,]? seq=")
_SUMMARY = re.compile(
    r"(?<![\d.:/])(\d{1,12})(?:\s[^\d%]*)?[,\uff0c\u3001][^\d%]*(\d{1,12})\D(?:.*?[^\d.,])??"
    r"(\d+)(?:[.,]\d+)? ?%"
)
_CUT_SUMMARY = re.compile(r"(\d{1,12}) packets transmitted(?:, (\d{1,12}) )?")
_NOT_STARTED = re.compile(r"\b(?:ping6?|connect): ")

_CLOCK = re.compile(r"^[\[\d][-\d/.T ]*?\d?:\d\d:\d\d[\d.,]*(?: ?[AP]M)?\]?(?: ?[-:|>]+)? ?")
_ADDRESS = re.compile(r"\d+(?:\.\d+){3}|[\da-f]*:[\da-f]*:[\da-f:%]*[\da-f]")
_WINDOWS_REPLY = re.compile(r":.*(?:\bTTL=\d+|[=<]\d+ ?[^\s\d,]{1,4})$")
_WINDOWS_TOTALS = re.compile(r"= (\d{1,12})\D+= (\d{1,12})\D+= (\d{1,12})")


class _Summary(NamedTuple):
    sent: int
    received: int | None


def is_ping(sample: Sequence[str]) -> bool:
    """Return whether these first lines of a log are ping's."""
    lines = [_CLOCK.sub("", line[:_LONGEST_LINE].rstrip()) for line in sample if line.strip()]
    return _is_unix(lines) or any(
        (_WINDOWS_REPLY.search(line) and "TTL=" in line)
        or (_windows_summary(line) and "%" in line)
        or "Request timed out." in line
        or (
            _is_windows_header(line)
            and (
                _WINDOWS_REPLY.search(below) or (_is_windows_loss(below) and "ping" in line.lower())
            )
        )
        for line, below in pairwise([*lines, ""])
    )


def read_ping(sample: Sequence[str], lines: Iterable[str]) -> tuple[Trace, list[str]]:
    """Return a slot for each request, and doubts. `sample` is the start of `lines`."""
    read = _read_unix if _is_unix([line[:_LONGEST_LINE] for line in sample]) else _read_windows
    flags, notes, doubts = read(line[:_LONGEST_LINE].rstrip() for line in lines)
    if not len(flags):
        raise InputError("this output of ping has no request in it; run ping without -q")
    return Trace(flags, notes=("read as the output of ping", *notes)), doubts


def _disagreement(line: int, summary: _Summary, requests: int, replies: int) -> str:
    received = "" if summary.received is None else f" and {summary.received:,} replies"
    return (
        f"ping's summary on line {line} counts {summary.sent:,} requests{received}, but "
        f"{requests:,} requests and {replies:,} replies were read; give ping's whole output and "
        "nothing else, or give --pattern"
    )


def _first_of(doubts: list[str]) -> list[str]:
    more = f" ({len(doubts) - 1:,} more summaries differ)" * (len(doubts) > 1)
    return [doubt + more for doubt in doubts[:1]]


def _several_hosts(hosts: set[str]) -> list[str]:
    doubt = f"it pings {len(hosts)} hosts, which were joined; keep the runs of one"
    return [doubt] * (len(hosts) > 1)


def _is_unix(sample: Sequence[str]) -> bool:
    return any(
        _HEADER.search(line)
        or _CUT_SUMMARY.search(line)
        or (_SIZE_AND_NUMBER.search(line) and _REPLY.search(line))
        for line in sample
    )


def _unix_summary(line: str) -> _Summary | None:
    """A summary has two counts, and then the percentage of loss that they make."""
    if "%" in line and (match := _SUMMARY.search(line)):
        sent, received, loss = map(int, match.groups())
        if sent and abs(100 * (1 - received / sent) - loss) <= 1:
            return _Summary(sent, received)
    if match := _CUT_SUMMARY.search(line):
        return _Summary(int(match[1]), int(match[2]) if match[2] else None)
    return None


@dataclass
class _Run:
    """One call of ping. Its numbers count on through the counter's wraps.

    Attributes:
        first: The number of the first request, if a header tells it.
        line: Where the summary is.
    """

    first: int | None = None
    summary: _Summary | None = None
    line: int = 0
    latest: int | None = None
    low: int = 2**62
    high: int = -1
    replies: "array[int]" = field(default_factory=lambda: array("q"))

    def is_over(self, number: int, is_fresh_reply: bool) -> bool:
        """Return whether a line is of a new run, although no header or summary said so."""
        if self.latest is None or (number - self.latest) % _WRAP in range(1, _WRAP // 2):
            return False
        is_far_back = number < 100 and self.latest % _WRAP - number > _MOST_LATE
        is_again = is_fresh_reply and self.high < _WRAP and number in self.replies[:_FIRST_REPLIES]
        return is_far_back or is_again

    def mention(self, number: int, is_reply: bool) -> None:
        if self.latest is not None:
            ahead = (number - self.latest) % _WRAP
            number = self.latest + (ahead if ahead < _WRAP - _MOST_LATE else ahead - _WRAP)
        self.latest, self.low, self.high = number, min(self.low, number), max(self.high, number)
        if is_reply:
            self.replies.append(number)

    def span(self, next_number: int) -> range:
        """Return the requests' numbers. Some pings count on from run to run."""
        sent, received = self.summary or (0, None)
        if self.latest is None:
            return range(next_number, next_number + sent)
        is_cut = self.first is None and (received or 0) > len(set(self.replies))
        if sent and not is_cut:
            usual = (next_number, 1, 0) if self.first is None else (self.first, next_number)
            for first in (*usual, self.high + 1 - sent):
                if first <= self.low and self.high < first + sent:
                    return range(first, first + sent)
        return range(self.low if self.first is None else min(self.first, self.low), self.high + 1)

    def flags(self, span: range) -> Flags:
        flags = np.zeros(len(span), bool)
        flags[np.array(self.replies, np.int64) - span.start] = True
        if self.latest is None and self.summary and self.summary.received:
            if self.summary.received < self.summary.sent:
                raise InputError(
                    f"line {self.line} counts {self.summary.received:,} replies, but no line says "
                    "which requests they answer; run ping without -q or -f, or give --pattern"
                )
            flags[:] = True
        return flags


def _unix_runs(lines: Iterable[str]) -> tuple[list[_Run], set[str], int]:
    """Return the runs, their hosts, and the number of calls that failed before any request."""
    runs, hosts, failed = [_Run()], set(), 0
    for place, line in enumerate(lines, 1):
        run = runs[-1]
        if number := _NUMBER.search(line):
            is_reply = bool(_REPLY.search(line)) and "BAD CHECKSUM" not in line
            # A duplicate has a remark in brackets at its end.
            if run.is_over(int(number[1]), is_reply and not line.endswith(")")):
                runs.append(_Run())
            runs[-1].mention(int(number[1]), is_reply)
        elif header := _HEADER.search(line):
            # Linux counts from 1. The others count from 0, and have a colon in their header.
            runs.append(_Run(first=0 if "): " in line or "PING6(" in line else 1))
            hosts.add(header["host"])
        elif summary := _unix_summary(line):
            run.summary, run.line = summary, place
            runs.append(_Run())
        elif run.first is None and run.latest is None and _NOT_STARTED.search(line):
            failed += "warning" not in line.lower()
    return [run for run in runs if run != _Run()], hosts, failed


def _read_unix(lines: Iterable[str]) -> tuple[Flags, list[str], list[str]]:
    runs, hosts, failed = _unix_runs(lines)
    parts, differences, next_number, total = [np.empty(0, bool)], [], 1, 0
    for run in runs:
        span = run.span(next_number)
        if (total := total + len(span)) > MAX_SLOTS:
            raise InputError(_TOO_MANY)
        parts.append(flags := run.flags(span))
        next_number, replies = span.stop % _WRAP, int(flags.sum())
        if run.summary and run.summary not in ((len(span), replies), (len(span), None)):
            differences.append(_disagreement(run.line, run.summary, len(span), replies))
    notes = [f"{len(runs):,} runs of ping were joined"] * (len(runs) > 1)
    if runs and runs[-1].summary is None:
        notes.append("it has no summary, so losses after its last line are not counted")
    doubts = _first_of(differences) + _several_hosts(hosts)
    if unfinished := sum(run.summary is None for run in runs[:-1]):
        doubts.append(
            f"{unfinished:,} runs have no summary, so losses at their ends are not counted; give "
            "ping's whole output"
        )
    if failed:
        doubts.append(
            f"{failed:,} calls of ping failed before they sent a request, and are not counted; if "
            "they are losses, read the log by its times, with --pattern and --time"
        )
    return np.concatenate(parts), notes, doubts


def _is_windows_header(line: str) -> bool:
    """A header names an address and a size, and ends in a colon."""
    if not line.endswith((":", "\uff1a")):
        return False
    rest, addresses = _ADDRESS.subn(" ", line[:-1])
    return bool(addresses and re.search(r"(?<!\S)\d+(?![-.\w])|(?<!\S)\d+[^\0-\x7f]", rest))


def _windows_summary(line: str) -> _Summary | None:
    """A summary has three counts, of which the first is the sum of the others."""
    if match := _WINDOWS_TOTALS.search(line):
        sent, received, lost = map(int, match.groups())
        if sent == received + lost > 0:
            return _Summary(sent, received)
    return None


def _is_windows_loss(line: str) -> bool:
    """Any other sentence at the margin reports a loss. Outside ASCII, its stop may be garbled."""
    if not line or line[0].isspace() or line.endswith((":", "\uff1a")) or ">" in line:
        return False
    return (line.endswith(".") or not line.isascii()) and "Microsoft" not in line


def _read_windows(lines: Iterable[str]) -> tuple[Flags, list[str], list[str]]:
    """Windows numbers nothing, and writes a line for each request."""
    flags, hosts, differences = bytearray(), set(), []
    # Outside a run, sentences are losses only if a reply or a summary follows with no header.
    start = replies = refusals = unsure = 0
    is_inside = False
    for place, stamped in enumerate(lines, 1):
        line = _CLOCK.sub("", stamped)
        summary = _windows_summary(line)
        if summary or (" = " not in line and _WINDOWS_REPLY.search(line)):
            flags += bytes(unsure) + b"\1" * (not summary)
            replies, unsure, is_inside = replies + (not summary), 0, not summary
        elif _is_windows_header(line):
            hosts.update(_ADDRESS.findall(line[:-1])[:1])
            start, replies, refusals, unsure, is_inside = len(flags), 0, 0, 0, True
        elif _is_windows_loss(line):
            flags += bytes(is_inside)
            unsure += not is_inside
            refusals += bool(_ADDRESS.search(line))
        if summary:
            # Windows counts a router's "unreachable" as a reply.
            is_close = replies <= (summary.received or 0) <= replies + refusals
            if summary.sent != len(flags) - start or not is_close:
                differences.append(_disagreement(place, summary, len(flags) - start, replies))
        if len(flags) > MAX_SLOTS:
            raise InputError(_TOO_MANY)
    notes = ["Windows waits longer after a loss, so these slots differ in length"]
    doubts = _first_of(differences) + _several_hosts(hosts)
    return np.frombuffer(flags or bytearray(unsure), bool), notes, doubts
