"""Policy mirror descent with networks, off-policy, in the manner of MPO and CVPO.

The agent knows the budgets and the allowed actions, and never plans on a model. A *signal* is
the penalty or a cost. Each round has three steps:

1. Play a stretch, with ever fewer random actions.
2. Fit Q-networks of the present policy, for each signal, to all the play so far.
3. Tilt the policy by exp(-step * (A + multipliers . A_costs)), and fit its network to that. The
   multipliers are those at which each predicted cost closes half of its distance to its budget, so
   no controller needs tuning.

A discount, a horizon and durations enter only through each step's *span*, as `aoi_gym.mdp.clock`
has it, and through how much of the next state's value a step keeps.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor, nn

from aoi_agents.learners.episodes import Transitions, play_step
from aoi_agents.learners.primal_dual import check_size, private_globals
from aoi_agents.learners.state_features import state_features
from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.table_task import TableTask
from aoi_baselines.markov.long_run import sums_by
from aoi_gym.mdp.clock import Clock
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.hints import Envs

SETTINGS = Hyperparameters(
    {
        "num_envs": 25,
        "rounds": 60,
        # The share of random actions falls linearly from the first to the last.
        "exploration": 0.3,
        "last_exploration": 0.05,
        # For a long-run mean. Otherwise it is the task's own.
        "discount": 0.98,
        "width": 64,
        "learning_rate": 3e-3,
        "last_learning_rate": 3e-4,
        "critic_steps": 50,
        "actor_steps": 20,
        "actor_weight_decay": 1.0,
        "batch_size": 2048,
        "step": 2.0,
        # A value sums over a whole episode, so it is noisy beside a unit, which is of one step.
        "max_episodic_step": 0.3,
        # An action whose logit falls further behind could not come back in time.
        "max_logit": 10.0,
        # "Lately" is about this share of the rounds so far.
        "recent": 0.15,
        "reweightings": 200,
    }
)
# The networks' outputs are of size 1 if a value, or a logit, is this many times as large.
_VALUE_SCALE, _LOGIT_SCALE = 10.0, 5.0
_FORBIDDEN, _MOST_MULTIPLIER, _ROUNDING, _TINY = -1e9, 100.0, 1e-12, 1e-100


def learn(task: TableTask) -> None:
    """Play a few copies, and report the policy's network after each round."""
    check_size(task)
    task.settings.update(SETTINGS)
    with private_globals():
        torch.manual_seed(int(task.rng.integers(2**63)))
        _learn(task)


def _learn(task: TableTask) -> None:
    allowed, clock = task.allowed, Clock(task.discount, task.horizon)
    budgets = np.array(task.budgets) / clock.length
    # Thermometers alone give smoother functions. The mean of two unlike critics has less noise.
    full, smooth = (
        _tensor(state_features(task.entries, task.horizon, onehot=flag)) for flag in (True, False)
    )
    critics = [_Network(rows, task.num_actions * (1 + len(budgets))) for rows in (full, smooth)]
    actor = _Network(smooth, task.num_actions, SETTINGS["actor_weight_decay"])
    masks = logits = np.where(allowed, 0, _FORBIDDEN)
    uniform = policy = softmax(masks, axis=1)

    copies = min(int(SETTINGS["num_envs"]), max(1, task.steps // 1000))
    envs, slots = task.make_vec(copies, observation="index"), task.steps // copies
    stretches = np.array_split(np.arange(slots), min(int(SETTINGS["rounds"]), slots))
    states, _ = envs.reset()
    replay = _Replay(task, clock, states)
    # Lately: each state's share of the play, and each signal's mean distance from its level.
    shares, units = np.zeros(task.num_states), np.zeros(1 + len(budgets))
    for number, stretch in enumerate(stretches):
        progress = number / max(len(stretches) - 1, 1)
        ends = SETTINGS["exploration"], SETTINGS["last_exploration"]
        behaviour = policy + np.interp(progress, (0, 1), ends) * (uniform - policy)
        origins, actions, played = _play(envs, states, behaviour, len(stretch), task.rng)
        signals, spans = played.signals[:, :-1], replay.add(origins, actions, played)
        states = played.states[-copies:]

        weight = min(1, 1 / (SETTINGS["recent"] * (number + 1)))
        shares += weight * (np.bincount(origins, None, len(shares)) / len(signals) - shares)
        rates = signals.mean(axis=0) / spans.mean()
        levels = np.append(rates[0], np.where(budgets < math.inf, budgets, 0))
        units = (units + weight * (_mean_distance(signals, levels, spans) - units)).clip(_TINY)
        if clock.has_episodes:
            # Centring by the estimate would feed its errors back, once for each step that is left.
            means = np.average(signals, axis=0, weights=~played.terminated + _TINY)
        elif number == 0:
            means = rates

        for network in (*critics, actor):
            network.anneal(progress)
        fits = [_fit_critic(critic, replay, policy, means, task.rng) for critic in critics]
        action_values = np.mean(fits, axis=0)
        values = np.einsum("sa,sak->sk", policy, action_values)
        own_shares = replay.shares_under(policy, shares)
        means, span = replay.long_run_means(own_shares[:, None] * policy, values, means)

        advantages = (action_values - values[:, None]) / units
        changes = span * (budgets - means[1:]) / units[1:] / 2
        tilted = _tilt(logits, advantages, own_shares, changes)
        if clock.has_episodes:
            tilted = _limited(logits, tilted, own_shares)
        tilted = (tilted - tilted.max(axis=1, keepdims=True)).clip(-SETTINGS["max_logit"])
        logits = _fit_actor(actor, softmax(tilted + masks, axis=1), masks, replay, task.rng)
        task.report(policy := softmax(logits, axis=1))


def _play(
    envs: Envs, states: Integers, policy: Floats, slots: int, rng: np.random.Generator
) -> tuple[Integers, Integers, Transitions]:
    """Return each step's state and action, and what came of it."""
    edges = policy.cumsum(axis=1)
    edges /= edges[:, -1:]
    path, actions, steps = [states], [], []
    for draws in rng.random((slots, len(states), 1)):
        actions.append((draws >= edges[path[-1]]).sum(axis=1))
        steps.append(play_step(envs, actions[-1]))
        path.append(steps[-1].states)
    played = Transitions(*map(np.concatenate, zip(*steps, strict=True)))
    return np.concatenate(path[:-1]), np.concatenate(actions), played


def _mean_distance(
    signals: Floats, levels: Floats, spans: Floats, counts: Floats | None = None
) -> Floats:
    """Return a unit for each signal. It is never 0, nor as small as a rounding error."""
    distances = np.average(np.abs(signals - spans[:, None] * levels), axis=0, weights=counts)
    return np.asarray(distances + _ROUNDING * np.abs(levels) + _TINY)


class _Replay:
    """All the play so far. Equal transitions are kept once, with their count and their means.

    Attributes:
        going: The share of the next state's value that each transition keeps under the criterion.
    """

    def __init__(self, task: TableTask, clock: Clock, firsts: Integers) -> None:
        self.clock, self._shape = clock, (task.num_states, task.num_actions, task.num_states)
        self._keys, self._sums = np.zeros(0, np.int64), np.zeros((0, 4 + len(task.budgets)))
        self._times = task.entries[:, -1] * bool(clock.horizon)
        self._starts = np.bincount(firsts, minlength=task.num_states)
        self._visits = np.zeros(task.num_states)

    def add(self, states: Integers, actions: Integers, played: Transitions) -> Floats:
        """Take some steps in, and return their spans."""
        spans = self.clock.spans(self._times[states], played.terminated, played.signals[:, -1])
        going = (self.clock.discount or 1.0) * ~played.terminated
        np.add.at(self._starts, played.states[played.ended], 1)
        keys = np.ravel_multi_index((states, actions, played.targets), self._shape)
        self._keys, groups = np.unique(np.append(self._keys, keys), return_inverse=True)
        new = np.column_stack([np.ones(len(keys)), spans, going, played.signals[:, :-1]])
        rows = np.vstack([self._sums, new])
        self._sums = np.column_stack([np.bincount(groups, column) for column in rows.T])
        self.states, self.actions, self.targets = np.unravel_index(self._keys, self._shape)
        self.counts, means = self._sums[:, 0], self._sums[:, 1:] / self._sums[:, :1]
        self.spans, self.going, self.signals = means[:, 0], means[:, 1], means[:, 2:]
        pairs = self._keys // self._shape[2]
        self.tries = np.bincount(pairs, self.counts)[pairs]  # Of each transition's pair.
        return spans

    def shares_under(self, policy: Floats, shares: Floats) -> Floats:
        """Correct the states' shares of the play for its random actions, by importance weights.

        Random actions lead out of states in which the policy itself would stay for long.
        """
        ratios = policy[self.states, self.actions] * self.going * self.counts / self.tries

        def onward(visits: Floats) -> Floats:
            return sums_by(self.targets, visits[self.states] * ratios, len(visits))

        for _ in range(int(SETTINGS["reweightings"])):
            if self.clock.has_episodes:  # The visits are counted from the start.
                shares = self._visits = self._starts / self._starts.sum() + onward(self._visits)
            else:
                shares = shares + onward(shares)
            shares = shares / shares.sum()
        return shares

    def long_run_means(
        self, occupancy: Floats, values: Floats, means: Floats
    ) -> tuple[Floats, float]:
        """Return a policy's signals for a span of 1, and the mean span of its steps.

        The estimate is doubly robust: it is right if the occupancy (S, A) is, or if the values
        are, which were centred by `means`.
        """
        weights = occupancy[self.states, self.actions] * self.counts / self.tries
        if not weights.any():
            return means, 1.0
        going, first = self.going[:, None], self._starts @ values / self._starts.sum()
        corrected = self.signals + going * values[self.targets] - values[self.states]
        span = float(np.average(self.spans, weights=weights))
        return np.average(corrected + (1 - going) * first, axis=0, weights=weights) / span, span


class _Network:
    """Two hidden layers on the features of a state, with their optimiser. It starts at 0."""

    def __init__(self, features: Tensor, outputs: int, decay: float = 0.0) -> None:
        width = int(SETTINGS["width"])
        hidden = nn.Linear(features.shape[1], width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        self._features, self._layers = features, nn.Sequential(*hidden, nn.Linear(width, outputs))
        for weights in self._layers[-1].parameters():
            nn.init.zeros_(weights)
        is_fused = torch.__version__ >= "2.4"  # One call then updates all the tensors.
        self._adam = torch.optim.AdamW(
            self._layers.parameters(), betas=(0.9, 0.99), weight_decay=decay, fused=is_fused
        )

    def __call__(self, states: Tensor) -> Tensor:
        outputs: Tensor = self._layers(self._features[states])
        return outputs

    @torch.no_grad()
    def table(self) -> Floats:
        return np.asarray(self._layers(self._features).numpy(), float)

    def anneal(self, progress: float) -> None:
        first, last = SETTINGS["learning_rate"], SETTINGS["last_learning_rate"]
        self._adam.param_groups[0]["lr"] = first * (last / first) ** progress

    def descend(self, loss: Tensor) -> None:
        self._adam.zero_grad()
        torch.autograd.backward(loss)
        self._adam.step()


def _batches(
    weights: Floats, steps: float, rng: np.random.Generator
) -> Iterator[tuple[Integers, Tensor, int]]:
    """Yield rows, their weights and their number of gradient steps. Few rows are one batch."""
    size, weights = int(SETTINGS["batch_size"]), weights / weights.sum()
    if len(rows := np.flatnonzero(weights)) <= size:
        yield rows, _tensor(weights[rows, None]), int(steps)
        return
    for rows in rng.choice(len(weights), (int(steps), size // 4), p=weights):
        yield rows, torch.full((len(rows), 1), 1 / len(rows)), 1


def _fit_critic(
    critic: _Network, replay: _Replay, policy: Floats, means: Floats, rng: np.random.Generator
) -> Floats:
    """Return the action values of the centred signals, shape (S, A, 1 + K), by expected Sarsa."""
    overall = replay.counts @ replay.signals / (replay.counts @ replay.spans)
    scales = _VALUE_SCALE * _mean_distance(replay.signals, overall, replay.spans, replay.counts)
    discounts = replay.going * (1 if replay.clock.has_episodes else SETTINGS["discount"])
    # A pair weighs as the root of its tries, so that the rare ones are fitted too.
    weights = replay.counts / np.sqrt(replay.tries)
    for rows, shares, steps in _batches(weights, SETTINGS["critic_steps"], rng):
        ends = np.stack([replay.states[rows], replay.targets[rows]])
        met, places = np.unique(ends, return_inverse=True)
        here, there = torch.tensor(places.reshape(2, -1))
        pairs = here * policy.shape[1] + torch.tensor(replay.actions[rows])
        rewards = _tensor((replay.signals[rows] - replay.spans[rows, None] * means) / scales)
        next_policy, kept = _tensor(policy[met]), _tensor(discounts[rows, None])
        states = torch.tensor(met)
        for _ in range(steps):
            outputs = critic(states).view(*next_policy.shape, -1)
            values = (outputs.detach() * next_policy[..., None]).sum(1)
            targets = rewards + kept * values[there]
            errors = outputs.flatten(0, 1).index_select(0, pairs) - targets
            critic.descend((shares * errors.square()).sum())
    return np.asarray(critic.table().reshape(*policy.shape, -1) * scales)


def _tilt(logits: Floats, advantages: Floats, shares: Floats, changes: Floats) -> Floats:
    """Return the logits after a step, with the least multipliers that allow only these changes.

    A cost is predicted to change by the new policy's mean advantage, over the states' `shares`.
    """
    met, weights = np.flatnonzero(shares), np.append(1.0, np.zeros(len(changes)))
    met_logits, met_advantages = logits[met], advantages[met]

    def overshoots(cost: int, multiplier: float) -> bool:
        weights[1 + cost] = multiplier
        policy = softmax(met_logits - SETTINGS["step"] * met_advantages @ weights, axis=1)
        change = shares[met] @ (policy * met_advantages[..., 1 + cost]).sum(axis=1)
        return bool(change > changes[cost])

    # Several multipliers are each found in turn, a few times over.
    for cost in np.tile(np.arange(len(changes)), 1 if len(changes) == 1 else 4).tolist():
        if overshoots(cost, 0.0):
            low, high = 0.0, math.atan(_MOST_MULTIPLIER)
            for _ in range(16):
                middle = (low + high) / 2
                low, high = (middle, high) if overshoots(cost, math.tan(middle)) else (low, middle)
    return np.asarray(logits - SETTINGS["step"] * advantages @ weights)


def _limited(logits: Floats, tilted: Floats, shares: Floats) -> Floats:
    """Shorten a step whose root mean square is over the limit."""
    change, policy = tilted - logits, softmax(logits, axis=1)
    size = math.sqrt(shares @ (policy * change**2).sum(axis=1))
    return logits + change / max(1.0, size / float(SETTINGS["max_episodic_step"]))


def _fit_actor(
    actor: _Network, policy: Floats, masks: Floats, replay: _Replay, rng: np.random.Generator
) -> Floats:
    """Fit the network to a policy by cross-entropy where it has played, and return its logits."""
    weights = np.sqrt(np.bincount(replay.states, replay.counts))
    for rows, shares, steps in _batches(weights, SETTINGS["actor_steps"], rng):
        states, targets, row_masks = torch.tensor(rows), _tensor(policy[rows]), _tensor(masks[rows])
        for _ in range(steps):
            logits = (_LOGIT_SCALE * actor(states) + row_masks).log_softmax(1)
            actor.descend(-(shares * targets * logits).sum())
    return _LOGIT_SCALE * actor.table() + masks


def _tensor(values: Floats) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)
