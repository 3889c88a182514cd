"""Models whose caps can be raised far past anything that a good policy visits."""

from aoi_gym import ConstrainedMDP


def powers(cap):
    """The README's model."""

    def step(age, power, rng):
        arrived = rng.random() < (0, 0.5, 0.9)[power]
        return 1 if arrived else min(age + 1, cap), age, (0, 1, 3)[power]

    return ConstrainedMDP.from_step(step, start=1, actions=3, budget=0.6)


def mean_age(cap, success=0.99, budget=0.3):
    def step(age, send, rng):
        return 1 if send and rng.random() < success else min(age + 1, cap), age, send

    return ConstrainedMDP.from_step(step, start=1, actions=2, budget=budget)


def queue(room, speeds=(0.2, 0.5, 0.8), costs=(0, 1, 3), budget=0.9):
    """The lowest speed cannot keep up with the arrivals."""

    def step(length, speed, rng):
        after = length - (length > 0 and rng.random() < speeds[speed]) + (rng.random() < 0.4)
        return min(after, room), length, costs[speed]

    return ConstrainedMDP.from_step(step, start=0, actions=len(speeds), budget=budget)


def two_queues(room, arrivals=(0.25, 0.2), budget=1.1):
    """One server idles, or serves either queue. The second takes twice the energy."""

    def step(lengths, action, rng):
        after = []
        for i, length in enumerate(lengths):
            length -= action == i + 1 and length > 0 and rng.random() < (0.7, 0.6)[i]
            after.append(min(length + (rng.random() < arrivals[i]), room))
        return tuple(after), lengths[0] + 2 * lengths[1], (0, 1, 2)[action]

    return ConstrainedMDP.from_step(step, start=(0, 0), actions=3, budget=budget)


def philosophers(count, budget=0.2):
    """The dining philosophers of Lehmann and Rabin. An action is one philosopher's next step.

    The reward is for eating, and the cost for picking up a first fork. Five have 93,068 states.
    """

    def following(state, action):
        who, other_way = divmod(action, 2)
        left = state[(who + 1) % count] in (0, 1, 2, 3, 4, 6, 10)
        right = state[who - 1] in (0, 1, 2, 3, 5, 7, 11)
        if other_way:
            return (11,) if state[who] == 9 else ()
        forks = {2: (4,) * left, 3: (5,) * right, 4: (8 if right else 6,), 5: (8 if left else 7,)}
        rest = {0: (1,), 1: (2, 3), 6: (1,), 7: (1,), 8: (9,), 9: (10,), 10: (0,), 11: (0,)}
        return (forks | rest)[state[who]]

    def step(state, action, rng):
        who, options = action // 2, following(state, action)
        after = options[0] if len(options) == 1 or rng.random() < 0.5 else options[1]
        return (*state[:who], after, *state[who + 1 :]), -(after == 9), state[who] in (2, 3)

    def allowed(state, action):
        return bool(following(state, action))

    return ConstrainedMDP.from_step(step, (0,) * count, 2 * count, budget, allowed)
