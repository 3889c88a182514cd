"""A log without a column flag: read ping's output, or try each likely reading and report it."""

import json
import re
from dataclasses import replace
from itertools import chain, islice, product
from typing import Any, NamedTuple

from aoi_gym.support.errors import ChoicesError, InputError
from aoi_gym.support.files import one_line, shell_word
from aoi_gym.traces.formats import cells, ping
from aoi_gym.traces.formats.json_records import flatten, json_start, read_records
from aoi_gym.traces.formats.rows import SAMPLE_ROWS, Rows, as_column
from aoi_gym.traces.formats.sources import lines_of
from aoi_gym.traces.pipeline import Request, opened, read_columns, rows_of
from aoi_gym.traces.slots import diagnostics
from aoi_gym.traces.slots.candidates import Candidate, candidates, counter_numbers
from aoi_gym.traces.slots.stamps import check_duration
from aoi_gym.traces.slots.text_counters import counter_patterns
from aoi_gym.traces.trace import Trace

# The candidates are tried on the start of the log, up to either of these.
TRIED_ROWS, _TRIED_CHARACTERS = 10_000, 2_000_000

_MOST_COLUMNS, _MOST_CHOICES, _MOST_FILTERS, _MOST_SENDERS = 20, 8, 3, 3
_TOLERANCE = 0.02  # Two readings agree if their counts are this close.
_FLAGS = """\
--delivered, --lost  name a column that says whether each slot's packet arrived, or was lost.
--sequence           names the counters that arrived. Their gaps are losses.
--signal             names a reading for each slot. Give your link's level, with --above or --below.
--time               names the times of the arrivals. Give the sender's --period.
--where              picks one sender, as in --where unit=4.
--pattern            makes columns of any text, as in (?P<unit>[0-9]+).*seq=(?P<seq>[0-9]+)."""


class _Trial(NamedTuple):
    """What a candidate read. One that failed has no slots, and its error as its doubt."""

    request: Request
    candidate: Candidate
    slots: int
    deliveries: int
    doubts: list[str]

    @property
    def has_losses(self) -> bool:
        return self.deliveries < self.slots

    def agrees_with(self, other: "_Trial") -> bool:
        pairs = (self.slots, other.slots), (self.deliveries, other.deliveries)
        return all(abs(own - theirs) <= _TOLERANCE * own for own, theirs in pairs)

    def command(self) -> str:
        request = self.request
        separator = {"\t": "tab", " ": "space"}.get(request.separator or "", request.separator)
        filters = zip(request.columns, request.wanted, strict=True)
        options = [
            *(("--where", f"{column}={value}") for column, value in filters),
            ("--pattern", request.pattern and request.pattern.pattern),
            ("--separator", separator),
            ("--encoding", request.encoding),
        ]
        given = "".join(f" {flag} {shell_word(value)}" for flag, value in options if value)
        text = f"aoi-gym fit {shell_word(str(request.path))} {self.candidate.flags()}{given}"
        return text.replace("\n", r"\n")

    def counts(self) -> str:
        is_guess = self.candidate.kind == "signal" and not self.candidate.lost
        return (
            f"reads {self.slots:,} slots with {self.deliveries:,} deliveries "
            f"({self.deliveries / self.slots:.0%})"
            + ", at a level that you should replace with your link's" * is_guess
            + "".join(f", and warns that {one_line(doubt)}" for doubt in self.doubts[:2])
        )


def read_unasked(request: Request) -> tuple[Trace, list[str]]:
    """Read ping's output. For any other log, raise an error with its columns and the choices."""
    with opened(request) as (head, file):
        if not request.pattern and (title := json_start(head)) is not None:
            records = read_records(head, file, title, []).records
            lines: Any = (json.dumps(flatten(record)) + "\n" for _, record in records)
        else:
            lines = lines_of(head, file)
            sample = list(islice(lines, SAMPLE_ROWS))
            lines = chain(sample, lines)
            if not request.pattern and not request.wanted and ping.is_ping(sample):
                return ping.read_ping(sample, lines)
        start, size = [], 0
        for line in islice(lines, TRIED_ROWS):
            start.append(line)
            if (size := size + len(line)) > _TRIED_CHARACTERS:
                break
    is_part = len(start) == TRIED_ROWS or size > _TRIED_CHARACTERS
    request = replace(request, text="".join(start))
    advice = _advice(request, f" on the first {len(start):,} rows" * is_part)
    first = "give exactly one of --delivered, --lost, --sequence, --signal and --time."
    raise ChoicesError(
        "\n".join([first, "", _FLAGS, "", *_table(_columns(request)[0]), "", *advice])
    )


def _table(columns: dict[str, list[str]]) -> list[str]:
    """Return a line for each column with its first values. Any with at most two is marked."""
    rows = [("column", "first values")]
    for name, column in islice(columns.items(), _MOST_COLUMNS):
        values = [one for one in dict.fromkeys(column) if one not in cells.MISSING]
        shown = one_line(", ".join(values[:4]) + ", ..." * (len(values) > 4)) or "none"
        shown = shown if len(shown) <= 56 else f"{shown[:53]}..."
        rows.append((one_line(name)[:60], shown + "  (may be the outcome)" * (0 < len(values) < 3)))
    rows += [(f"and {len(columns) - _MOST_COLUMNS:,} more", "")] * (len(columns) > _MOST_COLUMNS)
    width = max(len(name) for name, _ in rows)
    return [f"  {name:<{width}}  {values}".rstrip() for name, values in rows]


def _columns(request: Request) -> tuple[dict[str, list[str]], Rows]:
    """Return the columns of the rows that pass the filters."""
    with opened(request) as (head, file):
        rows = rows_of(request, head, file)[0]
        glimpse = [row for _, row in rows.rows]
    return dict(diagnostics.unused_columns(glimpse, rows.names, rows.places)), rows


def _each_link(request: Request, depth: int = _MOST_FILTERS) -> list[list[_Trial]]:
    """Return the trials of the one link in the log, or of each of its commonest senders."""
    try:
        columns, rows = _columns(request)
    except InputError:
        return []
    numbers, others = (
        counter_numbers(columns),
        diagnostics.without_aliases(columns if depth else {}),
    )
    by_size = sorted(others, key=lambda label: len(set(others[label])))
    for label, is_eager in [*product(others, [False]), *product(by_size, [True])]:
        senders = diagnostics.sender_names(label, others[label], numbers, is_eager)
        if name := senders and diagnostics.filter_name(label, rows):
            named = [*request.columns, as_column(name)]
            narrower = (
                replace(request, columns=named, wanted=[*request.wanted, one])
                for one in senders[: _MOST_SENDERS if depth == _MOST_FILTERS else 1]
            )
            if links := [link for one in narrower for link in _each_link(one, depth - 1)]:
                # Under a filter, the gaps in a count of the rows are the other senders' rows.
                counts = {name for name, one in columns.items() if _counts_rows(name, one)}
                links = [[x for x in link if x.candidate.column not in counts] for link in links]
                return links + _each_link(request, 0) if is_eager else links
    return [[_try(request, candidate) for candidate in candidates(columns)]]


def _counts_rows(name: str, column: list[str]) -> bool:
    if re.search("seq|cnt|count", name):  # Some receiver may have heard each packet.
        return False
    numbers = [int(cell) for cell in column if cell.isdecimal() and len(cell) < 19]
    return len(numbers) == len(column) and numbers == [*range(numbers[0], numbers[0] + len(column))]


def _try(request: Request, candidate: Candidate) -> _Trial:
    clock, values = candidate.clock, (candidate.kind, candidate.level, candidate.sign)
    attempt = replace(
        request,
        columns=[as_column(candidate.column), *request.columns],
        values=None if clock else (*values, candidate.lost, candidate.arrived),
        stamps=clock and (clock.unit, None),
        length=check_duration("--period", clock.length) if clock else 0,
        missing="skip",
        periodic=bool(clock and clock.is_periodic),
        counter=replace(request.counter, step=candidate.step, restarts=candidate.restarts),
    )
    try:
        trace, doubts = read_columns(attempt, False)
    except InputError as error:
        # A log that seems to restart may instead mix links, and then the error has a note.
        if str(error).endswith("--restarts join") and candidate.restarts != "join":
            joined = _try(request, candidate._replace(restarts="join"))
            return joined._replace(doubts=joined.doubts or [str(error)])
        return _Trial(request, candidate, 0, 0, [str(error)])
    if trace.missing and candidate.kind != "sequence":
        doubts.append(f"{trace.missing:,} rows have no value; for losses, give --missing lost")
    doubts[:0] = (note for note in trace.notes if "repeat a number" in note)
    return _Trial(request, candidate, len(trace.delivered), int(trace.delivered.sum()), doubts)


def _ranked(trials: list[_Trial]) -> tuple[list[_Trial], bool]:
    """Return the readings that work, the likeliest first, and whether the log settles on that."""
    clocks = [one for one in trials if one.candidate.clock and one.has_losses]

    def is_strong(one: _Trial) -> bool:
        """Gaps in a counter are losses, and so is what a flag calls one. The rest are weaker."""
        says_losses = one.candidate.kind == "sequence" or one.candidate.is_flag
        is_backed = one.candidate.is_named or any(map(one.agrees_with, clocks))
        return says_losses and is_backed and (one.has_losses or not one.slots)

    kept: list[_Trial] = []
    for one in sorted(trials, key=lambda x: (not is_strong(x), not x.has_losses, bool(x.doubts))):
        by_gaps = [x for x in (*kept, one) if x.candidate.kind in ("sequence", "time")]
        is_known = one in by_gaps and any(map(one.agrees_with, by_gaps[:-1]))
        kept += [one] * (not is_known and bool(one.slots or is_strong(one)))
    # Times that fit a period, but with other gaps than the counter's, put that in doubt.
    rivals = [one for one in kept if is_strong(one) or (one in clocks and not one.doubts)]
    if kept and kept[0].candidate.is_flag:
        rivals = [one for one in rivals if is_strong(one)]
    is_settled = len(kept) == 1 or (len(rivals) == 1 and is_strong(rivals[0]))
    return [one for one in kept if one.slots], is_settled and all(one.slots for one in kept)


def _advice(request: Request, scope: str) -> list[str]:
    """Return the lines that offer the readings."""
    patterns = [] if request.pattern else counter_patterns((request.text or "").splitlines())
    whole = replace(request, columns=[], wanted=[], separator=None)
    in_text = [x for one in patterns for x in _each_link(replace(whole, pattern=re.compile(one)))]
    links = [*in_text, *_each_link(request)]
    ranked = [(own[:1] if is_sure else own, is_sure) for own, is_sure in map(_ranked, links) if own]
    # Each link's best reading comes before any link's second.
    places = [(place, one) for choices, _ in ranked for place, one in enumerate(choices)]
    choices = [one for _, one in sorted(places, key=lambda x: (not x[1].has_losses, x[0]))]
    if is_settled := len(ranked) == 1 and ranked[0][1]:
        lines = [f"This command{scope} {choices[0].counts()}:", f"  {choices[0].command()}"]
    elif choices:
        lines = [f"The log does not settle how to read it. These commands work{scope}."]
        for one in choices[:_MOST_CHOICES]:
            lines += ["", f"This one {one.counts()}:", f"  {one.command()}"]
    else:
        lines = ["No reading of these columns works."]
    failed = (one for link in links for one in link if not one.slots and one.candidate.is_named)
    for one in islice(failed, 0 if is_settled or in_text else 2):
        column, reason = one_line(one.candidate.column), one_line(one.doubts[0])
        lines += ["", f"The column {column} could not be read: {reason}."]
    return lines
