"""Baum-Welch for a channel whose slots are lost, delivered or idle.

With M_o = diag(the chance of outcome o in each state) P, a trace's likelihood is a product of these
three matrices. The trace is cut into words of several slots, of which there are few distinct ones.
So the forward and backward passes take one step a word, and each distinct word's share of the
counts is handed down to its slots once. That is several times faster than a step a slot, and
unlike the usual libraries it lets the channel move unobserved.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.jit import jit
from aoi_gym.traces.trace import DELIVERED, IDLE, LOST, Outcomes

# A sliver of prior weight keeps every move possible, and so the channel irreducible.
_MOVE_PRIOR, _ACK_PRIOR = 1e-3, 1e-9
_PADDING = 3


class Model(NamedTuple):
    """A channel, and the log-likelihood of the trace under it."""

    transition: Floats
    success: Floats
    log_likelihood: float = -np.inf


class Observed:
    """Stretches of outcomes, as words. Each stretch starts in any state with equal chance."""

    def __init__(self, stretches: Sequence[Outcomes]) -> None:
        self.slots = sum(map(len, stretches))
        length = 5 if any(IDLE in stretch for stretch in stretches) else 8
        padded = [
            np.pad(one, (0, -len(one) % length), constant_values=_PADDING) for one in stretches
        ]
        powers = 4 ** np.arange(length)
        codes, self._text = np.unique(
            np.concatenate(padded).reshape(-1, length) @ powers, return_inverse=True
        )
        self._words = codes[:, None] // powers % 4
        self._ends = np.cumsum([0, *(len(one) // length for one in padded)])

    def counts(self, transition: Floats, success: Floats) -> tuple[Floats, Floats, float]:
        """Return the expected moves, the expected losses and deliveries, and the log-likelihood."""
        slots = np.array([(1 - success)[:, None], success[:, None], 1 + 0 * success[:, None]])
        moves, log_likelihood = _expect(slots * transition, self._words, self._text, self._ends)
        return moves.sum(axis=0), moves[[LOST, DELIVERED]].sum(axis=2).T, log_likelihood

    def climb(self, model: Model, steps: int, tolerance: float) -> Model:
        """Run up to `steps` steps, or until one gains less than `tolerance` for each slot.

        A step goes further than plain EM would, by a factor that grows while that pays.
        """
        transition, success, _ = model
        best, safe, stretch = model._replace(log_likelihood=-np.inf), model, 1.0
        for _ in range(steps):
            moves, acks, log_likelihood = self.counts(transition, success)
            gained = log_likelihood - best.log_likelihood
            if stretch > 1 and not gained > 0:
                (transition, success, _), stretch = safe, 1.0
                continue
            best = Model(transition, success, log_likelihood)
            if gained < tolerance * self.slots:
                break
            safe = Model(_rows(moves + _MOVE_PRIOR), _rows(acks + _ACK_PRIOR)[:, 1])
            stretch = min(1.3 * stretch, 30.0)
            transition = _beyond(transition, safe.transition, stretch)
            success = _beyond(_pairs(success), _pairs(safe.success), stretch)[:, 1]
        return best


def _rows(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _pairs(success: Floats) -> Floats:
    return np.stack([1 - success, success], axis=1).clip(1e-12)


def _beyond(old: Floats, new: Floats, stretch: float) -> Floats:
    """Go `stretch` times as far as from `old` to `new`, in logarithms so as to stay positive."""
    return _rows(np.maximum(new * np.exp(np.clip((stretch - 1) * np.log(new / old), -3, 3)), 1e-12))


@jit
def _multiply(left: Floats, right: Floats, result: Floats) -> None:
    for i in range(len(left)):
        for j in range(len(left)):
            total = 0.0
            for k in range(len(left)):
                total += left[i, k] * right[k, j]
            result[i, j] = total


@jit
def _expect(slots: Floats, words: Integers, text: Integers, ends: Integers) -> tuple[Floats, float]:
    """Return the expected moves with each outcome, shape (3, n, n), and the log-likelihood."""
    n, length = slots.shape[1], words.shape[1]
    # prefixes[w, p] is the product of the first p slots of word w.
    prefixes = np.zeros((len(words), length + 1, n, n))
    whole = np.empty((len(words), n, n))
    for w in range(len(words)):
        for i in range(n):
            prefixes[w, 0, i, i] = 1.0
        for p in range(length):
            if words[w, p] == _PADDING:
                _multiply(prefixes[w, p], prefixes[w, 0], prefixes[w, p + 1])
            else:
                _multiply(prefixes[w, p], slots[words[w, p]], prefixes[w, p + 1])
        _multiply(prefixes[w, length], prefixes[w, 0], whole[w])

    slopes, log_likelihood = np.zeros((len(words), n, n)), 0.0
    for s in range(len(ends) - 1):
        log_likelihood += _pass(whole, text[ends[s] : ends[s + 1]], slopes)

    moves, slope = np.zeros((3, n, n)), np.empty((n, n))
    for w in range(len(words)):
        for p in range(length - 1, -1, -1):
            outcome = words[w, p]
            if outcome != _PADDING:
                _multiply(prefixes[w, p].T, slopes[w], slope)
                for i in range(n):
                    for j in range(n):
                        moves[outcome, i, j] += slope[i, j] * slots[outcome, i, j]
                _multiply(slopes[w], slots[outcome].T, slope)
                _multiply(slope, prefixes[w, 0], slopes[w])
    return moves, log_likelihood


@jit
def _pass(whole: Floats, text: Integers, slopes: Floats) -> float:
    """Return a stretch's log-likelihood, and add its slope in each word's matrix to `slopes`."""
    n = whole.shape[1]
    forward, scales = np.empty((len(text) + 1, n)), np.empty(len(text))
    for i in range(n):
        forward[0, i] = 1 / n
    log_likelihood, product = 0.0, 1.0
    for t in range(len(text)):
        word, total = np.uint64(text[t]), 0.0
        for j in range(n):
            value = 0.0
            for i in range(n):
                value += forward[t, i] * whole[word, i, j]
            forward[t + 1, j] = value
            total += value
        scales[t] = scale = 1 / total
        for j in range(n):
            forward[t + 1, j] *= scale
        product *= total
        if product < 1e-100:
            log_likelihood, product = log_likelihood + np.log(product), 1.0
    later, here = np.ones(n), np.empty(n)
    for t in range(len(text) - 1, -1, -1):
        word = np.uint64(text[t])
        for i in range(n):
            value, weight = 0.0, forward[t, i] * scales[t]
            for j in range(n):
                value += whole[word, i, j] * later[j]
                slopes[word, i, j] += weight * later[j]
            here[i] = value * scales[t]
        for i in range(n):
            later[i] = here[i]
    return float(log_likelihood + np.log(product))
