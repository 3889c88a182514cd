"""PPO with a price on each budget, compiled whole in JAX, with its exact learning curves.

Run `python jax_ppo.py [PROBLEM [STEPS [SEEDS]]]`. The seeds train side by side under `vmap`. The
learner reads the budgets and the masks, and nothing of the dynamics. On a fleet with a scheduler,
all sensors share one network that gives each its priority, from its number and its state.

A batch has more rows than a small problem has states. So the network runs once on all the states,
and each slot looks its own row up. That gives the same gradients, several times as fast.
"""

import sys
import time

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from flax import linen as nn

from aoi_baselines import score
from aoi_gym import Fleet, PriorityTables, as_problem
from aoi_gym.jax_env import make

COPIES, ROLLOUT, EPOCHS, MINIBATCHES = 64, 64, 2, 4
LEARNING_RATE, DISCOUNT, TRACE, CLIP = 3e-3, 0.97, 0.3, 0.2
ENTROPY = 0.01  # It falls to 0, as does the learning rate.
PROPORTIONAL, INTEGRAL = 3.0, 0.2  # The gains of the prices' controller, as in `VecLagrangian`.


class Network(nn.Module):
    """Gives each action's logit, and a value for the penalty and for each cost."""

    actions: int
    signals: int

    @nn.compact
    def __call__(self, seen):
        def layers(size):
            hidden = nn.tanh(nn.Dense(64)(nn.tanh(nn.Dense(64)(seen))))
            return nn.Dense(size, kernel_init=nn.initializers.zeros)(hidden)

        return layers(self.actions), layers(self.signals)


def sensor_rows(fleet):
    """Return a row for each state of each sensor: the state, scaled, and the sensor's number."""
    states = [make(one)[0].all_observations() / np.array(one.shape) for one in fleet.sensors]
    numbers = np.eye(fleet.size).repeat([len(one) for one in states], axis=0)
    return jnp.hstack([4 * jnp.vstack(states) - 1, numbers])


def make_train(problem, steps):
    """Return a function from a key to the policy's table before each update, and at the end."""
    is_fleet = isinstance(problem, Fleet)
    env, params = make(
        problem, observation="factored" if is_fleet else "index", max_episode_steps=None
    )
    if is_fleet and problem.is_random:
        sys.exit("this example takes a fleet only if it has a scheduler")
    every_state = (
        sensor_rows(problem)
        if is_fleet
        else make(problem, observation="onehot")[0].all_observations()
    )
    budgets = jnp.array([]) if is_fleet else jnp.ravel(params.budget)
    is_limited = budgets < jnp.inf
    budgets = jnp.where(is_limited, budgets, 0)
    network = Network(1 if is_fleet else env.num_actions, 1 + len(budgets))
    updates = steps // (COPIES * ROLLOUT)
    schedule = optax.polynomial_schedule(LEARNING_RATE, 0, 2, updates * EPOCHS * MINIBATCHES)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule, 0.5, 0.99))

    def tables(weights):
        """Return each state's log-probabilities, or on a fleet its priority, and its values."""
        outputs, values = network.apply(weights, every_state)
        if is_fleet:
            return 1 + outputs[:, 0], values
        allowed = getattr(problem, "allowed", True)  # A link ignores a send that cannot happen.
        return nn.log_softmax(jnp.where(allowed, outputs, -1e9)), values

    def look_up(both, seen):
        if not is_fleet:
            return both[0][seen], both[1][seen]
        z, b, context = jnp.moveaxis(seen.reshape(*seen.shape[:-1], -1, 3), -1, 0)
        sizes = problem.shapes.prod(axis=1)
        own = sizes.cumsum() - sizes + (2 * z + b) * problem.shapes[:, 2] + context
        return both[0][own], both[1][own].mean(axis=-2)

    def sample(key, outputs):  # A priority is the network's output plus Gaussian noise.
        if is_fleet:
            return outputs + 0.5 * jax.random.normal(key, outputs.shape)
        return jax.random.categorical(key, outputs)

    def log_probability(outputs, action):
        if is_fleet:
            return jax.scipy.stats.norm.logpdf(action, outputs, 0.5).sum(axis=-1)
        return jnp.take_along_axis(outputs, action[..., None], -1)[..., 0]

    def loss(weights, batch, bonus):
        seen, action, old, advantage, target = batch
        outputs, values = look_up(tables(weights), seen)
        ratio = jnp.exp(log_probability(outputs, action) - old)
        gain = jnp.minimum(ratio * advantage, ratio.clip(1 - CLIP, 1 + CLIP) * advantage)
        entropy = 0 if is_fleet else -(jnp.exp(outputs) * outputs).sum(axis=-1).mean()
        return ((values - target) ** 2).mean() - gain.mean() - bonus * entropy

    def update(carry, given):
        ((weights, memory), copies, integral, units), (key, left) = carry, given
        now, keys = tables(weights), jax.random.split(key, ROLLOUT + EPOCHS)

        def slot(copies, key):
            (seen, state), keys = copies, jax.random.split(key, COPIES + 1)
            outputs, values = look_up(now, seen)
            action = sample(keys[0], outputs)
            following, state, *_, info = jax.vmap(env.step)(keys[1:], state, action)
            costs = info.get("costs", info["cost"][:, None])[:, : len(budgets)]
            row = seen, action, log_probability(outputs, action)
            return (following, state), (row, values, jnp.column_stack([info["penalty"], costs]))

        copies, (rows, values, signals) = jax.lax.scan(slot, copies, keys[:ROLLOUT])

        # The penalty's unit is its distance from its mean, and a cost's that from its budget.
        means = signals.mean(axis=(0, 1))
        latest = abs(signals - jnp.append(means[0], budgets)).mean(axis=(0, 1)) + 1e-9
        units = jnp.where(units, 0.8 * units + 0.2 * latest, latest)
        signals = 0.1 * (signals - means) / units

        # Each price rises while its cost is past its budget, in steps that grow with the price.
        overspend = is_limited * ((means[1:] - budgets) / units[1:]).clip(-1, 1)
        step = overspend * (units[0] / units[1:] + integral)
        integral = (integral + INTEGRAL * step).clip(0, 1e6 * units[0] / units[1:])
        prices = jnp.maximum(0, integral + PROPORTIONAL * step)

        last = look_up(now, copies[0])[1]
        errors = signals + DISCOUNT * jnp.concatenate([values[1:], last[None]]) - values
        _, excess = jax.lax.scan(
            lambda later, own: (own + DISCOUNT * TRACE * later,) * 2, 0 * last, errors, reverse=True
        )
        advantages = -excess @ (jnp.append(1, prices) * units)
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-9)

        def descend(carry, batch):
            slopes = jax.grad(loss)(carry[0], batch, ENTROPY * left)
            change, memory = optimiser.update(slopes, carry[1])
            return (optax.apply_updates(carry[0], change), memory), None

        def epoch(carry, key):
            order = jax.random.permutation(key, COPIES).reshape(MINIBATCHES, -1)
            data = *rows, advantages, values + excess
            batches = jax.tree.map(lambda rows: rows.swapaxes(0, 1)[order], data)
            return jax.lax.scan(descend, carry, batches)[0], None

        learned, _ = jax.lax.scan(epoch, (weights, memory), keys[ROLLOUT:])
        return (learned, copies, integral, units), now[0]

    def train(key):
        first, start, rest = jax.random.split(key, 3)
        weights = network.init(first, every_state[0])
        copies = jax.vmap(env.reset)(jax.random.split(start, COPIES))
        carry = (
            (weights, optimiser.init(weights)),
            copies,
            jnp.zeros_like(budgets),
            jnp.zeros(1 + len(budgets)),
        )
        given = jax.random.split(rest, updates), jnp.linspace(1, 0, updates)
        carry, outputs = jax.lax.scan(update, carry, given)
        outputs = jnp.concatenate([outputs, tables(carry[0][0])[0][None]])
        return outputs if is_fleet else nn.softmax(outputs)

    return train


def as_policy(problem, table):
    """Return a table of the network as `score` takes it."""
    if isinstance(problem, Fleet):
        parts = np.split(table, problem.shapes.prod(axis=1).cumsum()[:-1])
        return PriorityTables(list(map(np.reshape, parts, problem.shapes)))
    return table if table.shape == problem.shape else table[:, 1].reshape(problem.shape)


if __name__ == "__main__":
    name, steps, seeds = [*sys.argv[1:], *("paper", 1_000_000, 5)[len(sys.argv) - 1 :]]
    problem, keys = as_problem(name), jax.random.split(jax.random.key(0), int(seeds))
    if getattr(problem, "criterion", ""):
        sys.exit(f"this example learns a mean for each step, and {name} has {problem.criterion}")
    started = time.perf_counter()
    train = jax.jit(jax.vmap(make_train(problem, int(steps)))).lower(keys).compile()
    compiled = time.perf_counter()
    tables = np.asarray(train(keys))
    print(
        f"Compiled in {compiled - started:.1f} s, trained in {time.perf_counter() - compiled:.1f} s"
    )

    # A large fleet's score is a simulation, so it gets fewer points.
    points = np.linspace(0, tables.shape[1] - 1, 6 if isinstance(problem, Fleet) else 60).astype(
        int
    )
    gaps = np.array(
        [
            [score(problem, as_policy(problem, one)).relative_gap for one in own[points]]
            for own in tables
        ]
    )
    print(f"{name}: the median gap is {np.median(gaps[:, -1]):.1%}, of {gaps[:, -1].round(3)}")

    figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
    ax.semilogy(points * COPIES * ROLLOUT, 100 * gaps.T, color="C0", alpha=0.3, linewidth=1)
    ax.semilogy(
        points * COPIES * ROLLOUT, 100 * np.median(gaps, axis=0), color="C0", label="median"
    )
    ax.set(title=f"PPO in JAX on {name}, {seeds} seeds", xlabel="steps", ylabel="relative gap (%)")
    ax.legend(frameon=False)
    figure.savefig("jax_ppo.png", dpi=120)
