"""A log without a column flag: read ping's output, or try each likely reading and report it."""

import json
from dataclasses import replace
from itertools import chain, islice
from typing import Any, NamedTuple

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import shell_word
from aoi_gym.traces.formats import cells, ping
from aoi_gym.traces.formats.json_records import flatten, json_start, read_records
from aoi_gym.traces.formats.rows import SAMPLE_ROWS, Column, Rows
from aoi_gym.traces.formats.sources import lines_of
from aoi_gym.traces.pipeline import Request, opened, read_columns, rows_of
from aoi_gym.traces.slots import diagnostics
from aoi_gym.traces.slots.candidates import Candidate, candidates, named_counter
from aoi_gym.traces.slots.stamps import check_duration
from aoi_gym.traces.trace import Trace

# The candidates are tried on the start of the log, up to either of these.
TRIED_ROWS, _TRIED_CHARACTERS = 10_000, 2_000_000

_MOST_SHOWN = 20
_MOST_CHOICES = 4
_MOST_FILTERS = 3
# Two readings agree if their counts are this close.
_TOLERANCE = 0.02


class _Trial(NamedTuple):
    """What a candidate read. One that failed has no slots, and its error as its doubt."""

    candidate: Candidate
    slots: int
    deliveries: int
    doubts: list[str]

    def agrees_with(self, other: "_Trial") -> bool:
        pairs = (self.slots, other.slots), (self.deliveries, other.deliveries)
        return all(abs(own - theirs) <= _TOLERANCE * own for own, theirs in pairs)

    def __str__(self) -> str:
        if not self.slots:
            return f"stops with: {self.doubts[0]}"
        share = f"{self.deliveries / self.slots:.0%}"
        is_guess = self.candidate.kind == "signal" and not self.candidate.is_flag
        return (
            f"reads {self.slots:,} slots with {self.deliveries:,} deliveries ({share})"
            + ", at a middling level that you should replace with your link's" * is_guess
            + " (give --below if low readings are good)"
            * (is_guess and not self.candidate.is_named)
            + "".join(f", and warns that {doubt}" for doubt in self.doubts[:1])
        )


def read_unasked(request: Request) -> tuple[Trace, list[str]]:
    """Read ping's output. For any other log, raise an error with its columns and a command."""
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
    columns, _ = _columns(request)
    shown = [
        f"{name} ({next((cell for cell in column if cell not in cells.MISSING), 'empty')[:24]})"
        for name, column in islice(columns.items(), _MOST_SHOWN)
    ]
    listed = ", ".join(shown) + ", ..." * (len(columns) > _MOST_SHOWN)
    scope = f", on the first {len(start):,} rows," * is_part
    raise InputError(
        "give exactly one of --delivered, --sequence and --signal, or --time. "
        f"The columns, each with a value: {listed or 'none'}. {_advice(request, scope)}"
    )


def _columns(request: Request) -> tuple[dict[str, list[str]], Rows]:
    """Return the columns of the first rows that pass the filters."""
    with opened(request) as (head, file):
        rows = rows_of(request, head, file)[0]
        glimpse = [row for _, row in islice(rows.rows, SAMPLE_ROWS)]
    return dict(diagnostics.unused_columns(glimpse, rows.names, rows.places)), rows


def _column(label: str) -> Column:
    return int(label) if label.isdecimal() else label


def _one_link(request: Request) -> tuple[Request, list[Candidate]]:
    """Add a filter for each column that names several senders, and return the candidates then."""
    columns, rows = _columns(request)
    for _ in range(_MOST_FILTERS):
        numbers = named_counter(columns)
        filters = (
            (name, senders[0])
            for label, column in columns.items()
            if (senders := diagnostics.sender_names(label, column, numbers))
            and (name := diagnostics.filter_name(label, rows))
        )
        if not (found := next(filters, None)):
            break
        narrower = replace(
            request,
            columns=[*request.columns, _column(found[0])],
            wanted=[*request.wanted, found[1]],
        )
        try:
            columns, rows = _columns(narrower)
        except InputError:
            break
        request = narrower
    return request, candidates(columns)


def _try(request: Request, candidate: Candidate) -> _Trial:
    clock = candidate.clock
    attempt = replace(
        request,
        columns=[_column(candidate.column), *request.columns],
        values=None if clock else (candidate.kind, candidate.level, candidate.sign, []),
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
        return _Trial(candidate, 0, 0, [str(error)])
    if trace.missing and candidate.kind != "sequence":
        doubts.append(f"{trace.missing:,} rows have no value; for losses, give --missing lost")
    return _Trial(candidate, len(trace.delivered), int(trace.delivered.sum()), doubts)


def _shortlist(trials: list[_Trial]) -> list[_Trial]:
    """Return the reading that the log settles on, or else the choices, the likeliest first."""
    lossy = [one for one in trials if one.deliveries < one.slots]
    counters = [one for one in trials if one.candidate.kind == "sequence"]
    flags = [one for one in lossy if one.candidate.is_flag]
    clocks = [one for one in lossy if one.candidate.clock]
    # Gaps in a counter are losses, and so is what a flag calls one. Other columns are weaker signs.
    strong = [
        one
        for one in counters + flags
        if (one in lossy or not one.slots)
        and (one.candidate.is_named or any(map(one.agrees_with, clocks)))
    ]
    if strong:
        strong.sort(key=lambda one: not one.slots)
        # Times that fit a period, but with other gaps than the counter's, put that in doubt.
        is_counter = strong[0].slots and not strong[0].candidate.is_flag
        return _distinct(strong + [one for one in clocks if is_counter and not one.doubts])
    order = [*counters, *(one for one in clocks if not one.doubts), *flags, *trials]
    weak = _distinct([one for one in order if one in lossy])
    if len(weak) == 1 and weak[0].candidate.is_named:
        return weak
    # A log with no gap at all may be of a link that lost nothing.
    return _distinct(weak + [one for one in order if one.slots]) or trials[:1]


def _distinct(trials: list[_Trial]) -> list[_Trial]:
    """Drop each reading that is there already, or that finds the same gaps as an earlier one."""
    kept: list[_Trial] = []
    for trial in trials:
        by_gaps = [one for one in (*kept, trial) if one.candidate.kind in ("sequence", "time")]
        is_known = trial in by_gaps and any(map(trial.agrees_with, by_gaps[:-1]))
        kept += [trial] * (trial not in kept and not is_known)
    return kept[:_MOST_CHOICES]


def _advice(request: Request, scope: str) -> str:
    request, found = _one_link(request)
    choices = _shortlist([_try(request, candidate) for candidate in found])
    if not choices:
        return "If it is not a table, make columns with --pattern."
    if len(choices) == 1:
        return f"The following command{scope} {choices[0]}. Try: {_command(request, choices[0])}"
    listed = (f"({i}) `{_command(request, one)}` {one}." for i, one in enumerate(choices, 1))
    return f"The log does not settle how to read it. The choices{scope} are: {' '.join(listed)}"


def _command(request: Request, trial: _Trial) -> str:
    separator = {"\t": "tab", " ": "space"}.get(request.separator or "", request.separator)
    options = [
        *(("--where", f"{c}={v}") for c, v in zip(request.columns, request.wanted, strict=True)),
        ("--pattern", request.pattern and request.pattern.pattern),
        ("--separator", separator),
        ("--encoding", request.encoding),
    ]
    given = "".join(f" {flag} {shell_word(value)}" for flag, value in options if value)
    return f"aoi-gym fit {shell_word(str(request.path))} {trial.candidate.flags()}{given}"
