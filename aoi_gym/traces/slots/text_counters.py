"""Patterns for the counters inside lines of text, such as "reply id=0x1, seq=7/1792"."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile

from aoi_gym.traces.slots.diagnostics import sender_names

_COUNTER = re.compile(
    r"\b([a-z_]{0,20}(?:seq[a-z_]{0,8}|cnt|count(?:er)?)|packet|pkt|frame|msg|message)"
    r"([ =:#]{1,3})(\d+)",
    re.IGNORECASE,
)
_WORD = re.compile(r"\b[^\W\d]{2,}\b")
_LEAST_LINES, _MOST_PATTERNS = 5, 3
# Only so much of a line is looked at, and so many words before its counter.
_LONGEST, _WORDS = 400, 6


def counter_patterns(lines: Sequence[str]) -> list[str]:
    """Return patterns with a group `seq`, for each kind of line in which a counter rises."""
    lines = [line[:_LONGEST] for line in lines]
    kinds: dict[tuple[str, ...], list[re.Match[str]]] = defaultdict(list)
    for match in (match for line in lines for match in _COUNTER.finditer(line)):
        kinds[match[1], *_WORD.findall(match.string[: match.start()])[-_WORDS:]].append(match)
    patterns: dict[str, None] = {}
    for (label, *words), found in sorted(kinds.items(), key=lambda one: -len(one[1])):
        is_rising = len(found) >= _LEAST_LINES and len({x[3] for x in found}) > len(found) / 10
        if is_rising and len(patterns) < _MOST_PATTERNS:
            marks = {one[2] for one in found}
            ending = rf"{label}{marks.pop() if len(marks) == 1 else '[ =:#]+'}(?P<seq>\d+)"
            others = [one[0].string for key, one in kinds.items() if key != (label, *words)][:100]
            # The fewest words that tell this kind of line from the others.
            tried = (ending, *(rf"\b{word}\b.*?{ending}" for word in reversed(words)))
            telling = (x for x in tried if not any(re.search(x, line) for line in others))
            patterns[next(telling, ending)] = None
    return [own for pattern in patterns for own in (*_with_sender(pattern, lines), pattern)]


def _with_sender(pattern: str, lines: list[str]) -> list[str]:
    """Return the pattern with a group for the field that sorts its counters, if one does."""
    matches = list(filter(None, map(re.compile(pattern).search, lines)))
    numbers, first = [int(match["seq"][-18:]) for match in matches], matches[0].string
    fields = [rf"\b{word}[ =:#.]+(?P<sender>[\w.:-]*\w)" for word in _WORD.findall(first)[:20]]
    tried = [own for field in fields for own in (f"{field}.*?{pattern}", f"{pattern}.*?{field}")]
    tried += [rf"^(?=\s*(?:\S+\s+){{{k}}}(?P<sender>\S+)).*?{pattern}" for k in range(12)]
    found = {}
    for own in map(re.compile, tried):
        named = list(takewhile(bool, (own.search(match.string) for match in matches)))
        column = [match["sender"] for match in named if match]
        if len(column) == len(matches) and (senders := sender_names("", column, numbers, True)):
            found[own.pattern] = len(senders)
    return sorted(found, key=found.__getitem__)[:1]
