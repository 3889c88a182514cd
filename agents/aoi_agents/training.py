"""Run one agent on one scenario."""

import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, overload

import numpy as np
from threadpoolctl import threadpool_limits

from aoi_agents.runs.registry import agent_name, default_agent, default_steps, load_agent
from aoi_agents.runs.run import Run, versions
from aoi_agents.tasks.checkpoints import Checkpoint
from aoi_agents.tasks.fleet_task import FleetTask
from aoi_agents.tasks.link_task import Task
from aoi_agents.tasks.mdp_task import MDPTask
from aoi_agents.tasks.memory_policy import MemoryPolicy
from aoi_agents.tasks.step_counter import StepCounter, Stop
from aoi_agents.tasks.task import Agent, BaseTask
from aoi_baselines import FleetScore, MDPScore, Score
from aoi_baselines.kind import kind_of
from aoi_gym import ConstrainedMDP, Fleet, Scenario
from aoi_gym.problem import Problem, ProblemLike, or_warn
from aoi_gym.support.checks import check_integer, check_number
from aoi_gym.support.hints import Plain

_TASKS: dict[str, type[BaseTask]] = {"scenario": Task, "fleet": FleetTask, "mdp": MDPTask}


class TrainingInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped `train`. `run` holds what was learned so far."""

    def __init__(self, run: Run) -> None:
        super().__init__()
        self.run = run


@overload
def train(
    agent: str | Agent | None = ...,
    scenario: Scenario | None = ...,
    *,
    steps: int | None = ...,
    seed: int = ...,
    hide_channel: bool = ...,
    on_checkpoint: Callable[[Checkpoint[Score]], object] | None = ...,
    confidence: float | None = ...,
    hyperparameters: Plain | None = ...,
) -> Run[Score]: ...
@overload
def train(
    agent: str | Agent | None = ...,
    scenario: Fleet = ...,
    *,
    steps: int | None = ...,
    seed: int = ...,
    hide_channel: bool = ...,
    on_checkpoint: Callable[[Checkpoint[FleetScore]], object] | None = ...,
    confidence: float | None = ...,
    hyperparameters: Plain | None = ...,
) -> Run[FleetScore]: ...
@overload
def train(
    agent: str | Agent | None = ...,
    scenario: ConstrainedMDP = ...,
    *,
    steps: int | None = ...,
    seed: int = ...,
    hide_channel: bool = ...,
    on_checkpoint: Callable[[Checkpoint[MDPScore]], object] | None = ...,
    confidence: float | None = ...,
    hyperparameters: Plain | None = ...,
) -> Run[MDPScore]: ...
@overload
def train(
    agent: str | Agent | None = ...,
    scenario: ProblemLike = ...,
    *,
    steps: int | None = ...,
    seed: int = ...,
    hide_channel: bool = ...,
    on_checkpoint: Callable[[Checkpoint], object] | None = ...,
    confidence: float | None = ...,
    hyperparameters: Plain | None = ...,
) -> Run: ...
def train(
    agent: str | Agent | None = None,
    scenario: ProblemLike = "paper",
    *,
    steps: int | None = None,
    seed: int = 0,
    hide_channel: bool = False,
    on_checkpoint: Callable[[Checkpoint[Any]], object] | None = None,
    confidence: float | None = None,
    hyperparameters: Plain | None = None,
) -> Run[Any]:
    """Train an agent, and score its last policy: exactly, or from play if that has memory.

    Args:
        agent: A built-in agent's name, "module:name", or a function of a `Task`. The default is
            psrl, on an MDP tabular-psrl, and under random access independent-pg.
        scenario: As for `aoi_baselines.solve`: a link, a fleet or an MDP, in any form.
        steps: The most slots to play. Each built-in agent has its own default.
        seed: Fixes the whole run. Neighbouring seeds share no random stream.
        hide_channel: Keep the channel from the agent. The score is then against a lower bound.
        on_checkpoint: Called with each point of the learning curve.
        confidence: Back the reported policy off until it keeps the budget with this probability,
            judged only from what the agent observed. The agent plays just as it would without.
            A fleet cannot exceed its capacity, so there this changes nothing. An MDP refuses it.
        hyperparameters: Values for a built-in agent's settings, or keywords for your function. A
            name can hold them too, as in "deep-ppo(learning_rate=1e-3)".

    Raises:
        TrainingInterrupted: On Ctrl-C.

    >>> run = train("psrl", "paper", steps=20_000, seed=0)
    >>> run.policy.shape, run.score.relative_gap < 0.1
    ((11, 2, 2), True)
    """
    kind = kind_of(or_warn(scenario, "paper"), hide_channel=hide_channel)
    kind.warn()
    confidence = check_confidence(confidence, kind.problem)
    agent = default_agent(kind.problem) if agent is None else agent
    name = agent_name(agent)
    steps = check_integer("steps", default_steps(name) if steps is None else steps)
    seed = check_integer("seed", seed, 0)
    learn = load_agent(agent, kind.problem, hyperparameters)
    counter, seeds = StepCounter(kind.problem, steps, on_checkpoint), np.random.SeedSequence(seed)
    task = _TASKS.get(kind.problem.key, BaseTask)(seeds, counter)
    if confidence:
        task._keep_budget(confidence, seeds.spawn(1)[0])

    started = time.perf_counter()
    # The arrays are tiny, so more threads only slow a run and make it depend on the machine.
    with _stopping_on_ctrl_c(counter), threadpool_limits(1):
        learn(task)
    counter.is_open = False
    if hasattr(task.model, "get_env") and task.model.get_env() is not None:
        from aoi_agents.sb3.reading.records import record_setup

        record_setup(task.model)
    if not (counter.reported or counter.interrupted):
        warnings.warn(
            f"{name} reported no policy before the run ended, so the score is the uniform "
            "policy's; call task.report(policy) along the way, or give it more steps",
            stacklevel=2,
        )
    policy = counter.checkpoint()
    for warning in counter.backoff.warnings(counter.policy) if counter.backoff else ():
        warnings.warn(warning, stacklevel=2)
    if isinstance(policy, MemoryPolicy):
        policy = policy.agent
    run = Run(
        agent=name,
        scenario=kind.given,
        hide_channel=kind.problem.hide_channel,
        steps=steps,
        seed=seed,
        policy=None if isinstance(policy, str) else policy,
        curve=tuple(counter.curve),
        interrupted=counter.interrupted,
        seconds=time.perf_counter() - started,
        settings=task.settings,
        versions=versions(),
        model=task.model,
        confidence=confidence,
        unguarded_score=counter.score(counter.policy) if counter.backoff else None,
        hyperparameters=learn.chosen,
        has_stated_steps=counter.has_stated_steps,
    )
    if run.interrupted:
        raise TrainingInterrupted(run)
    return run


def check_confidence(confidence: object, problem: Problem) -> float | None:
    """Return a checked confidence, or None."""
    if confidence is None:
        return None
    _TASKS.get(problem.key, BaseTask)._check_confidence(problem)
    return check_number("confidence", confidence, "[0.5, 1)")


@contextmanager
def _stopping_on_ctrl_c(counter: StepCounter) -> Iterator[None]:
    """Let Ctrl-C stop the learner at its next step, so that no update is left half made.

    A second Ctrl-C stops it wherever it is.
    """

    def request_stop(*_: object) -> None:
        if counter.interrupted:
            raise KeyboardInterrupt
        counter.interrupted = True

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, request_stop)
    try:
        yield
    except Stop:
        pass
    except KeyboardInterrupt:
        counter.interrupted = True
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
