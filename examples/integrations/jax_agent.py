"""A compiled agent for `train` and `bench`: `aoi-gym train harq --agent jax_agent:learn`.

It is a tabular actor-critic with a price on each cost, for links and for MDPs with a mean for each
step. Its steps happen inside `jax.lax.scan`, where nobody can count them, so it states them.
"""

import jax
import jax.numpy as jnp
import numpy as np

COPIES, REPORTS = 20, 10


def learn(task, actor_step=0.02, critic_step=0.05, price_step=0.01):
    if task.is_fleet or task.discount or task.horizon:
        raise ValueError("this agent learns a long-run mean, on one link or MDP")
    task.settings["told"] = "budget"
    env, params = task.make_jax(observation="index")
    budgets, slots = jnp.array(task.budgets), max(task.steps // (COPIES * REPORTS), 1)

    def slot(carry, key):
        (states, copies), logits, values, prices, counts = carry
        keys = jax.random.split(key, COPIES + 1)
        actions = jax.random.categorical(keys[0], logits[states])
        step = jax.vmap(env.step, (0, 0, 0, None))
        after, copies, *_, info = step(keys[1:], copies, actions, params)
        costs = info.get("costs", info["cost"][:, None])
        errors = info["penalty"] + costs @ prices + values[after] - values[states]
        errors -= errors.mean()
        values = values.at[states].add(critic_step * errors)
        logits = logits.at[states, actions].add(-actor_step * errors / (errors.std() + 1e-9))
        prices = jnp.maximum(prices + price_step * (costs.mean(axis=0) - budgets), 0)
        return ((after, copies), logits, values, prices, counts.at[states, actions].add(1)), None

    play = jax.jit(lambda carry, key: jax.lax.scan(slot, carry, jax.random.split(key, slots))[0])
    first, *keys = jax.random.split(jax.random.key(task.rng.integers(2**31)), 1 + REPORTS)
    start = jax.vmap(env.reset, (0, None))(jax.random.split(first, COPIES), params)
    logits = jnp.where(task.allowed, 0.0, -jnp.inf)
    learned = start, logits, jnp.zeros(task.num_states), jnp.zeros(len(budgets))
    counts = jnp.zeros(task.allowed.shape)
    for key in keys:
        *learned, counts = play((*learned, counts / 2), key)
        task.add_steps(COPIES * slots)
        task.report(task.table_from_counts(np.asarray(counts, float)))
