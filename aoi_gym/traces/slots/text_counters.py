"""Patterns for the counters inside lines of text, such as "reply id=0x1, seq=7/1792"."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

_COUNTER = re.compile(
    r"\b([a-z_]{0,20}(?:seq[a-z_]{0,8}|cnt|count(?:er)?)|packet|pkt|frame|msg|message)"
    r"([ =:#]{1,3})(\d+)",
    re.IGNORECASE,
)
_WORD = re.compile(r"\b[^\W\d]{2,}\b")
_SENDER = re.compile(r"\b(from|src|sender)[ =:]+\S+", re.IGNORECASE)
_LEAST_LINES, _MOST_PATTERNS = 5, 3
# Only so much of a line is looked at, and so many words before its counter.
_LONGEST, _WORDS = 400, 6


def counter_patterns(lines: Sequence[str]) -> list[str]:
    """Return a pattern with a group `seq` for each kind of line in which a counter rises."""
    lines = [line[:_LONGEST] for line in lines]
    kinds: dict[tuple[str, ...], list[re.Match[str]]] = defaultdict(list)
    for line in lines:
        for match in _COUNTER.finditer(line):
            words = _WORD.findall(_SENDER.sub(r"\1", line[: match.start()]))[-_WORDS:]
            kinds[match[1], *words].append(match)
    patterns = []
    for (label, *words), found in sorted(kinds.items(), key=lambda one: -len(one[1])):
        numbers = np.array([float(one[3]) for one in found])
        if len(found) >= _LEAST_LINES and len(set(numbers)) > len(found) / 10:
            marks = {one[2] for one in found}
            ending = rf"{label}{marks.pop() if len(marks) == 1 else '[ =:#]+'}(?P<seq>\d+)"
            others = [one[0].string for key, one in kinds.items() if key != (label, *words)]
            patterns.append(_telling(ending, words, found[0].string, others[:100]))
        if len(patterns) == _MOST_PATTERNS:
            break
    return list(dict.fromkeys(patterns))


def _telling(ending: str, words: list[str], line: str, others: list[str]) -> str:
    """Put the fewest words before the counter that tell its kind of line from the others."""
    if (sender := _SENDER.search(line)) and re.search(ending, line[sender.end() :]):
        ending = rf"{sender[1]}[ =:]+(?P<sender>\S+).*?{ending}"
    for pattern in (ending, *(rf"\b{word}\b.*?{ending}" for word in reversed(words))):
        if re.search(pattern, line) and not any(re.search(pattern, one) for one in others):
            return pattern
    return ending
