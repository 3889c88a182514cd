"""Run one agent on one scenario."""

import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from aoi_agents.caution.guard import Guard
from aoi_agents.caution.witness import Witness
from aoi_agents.fleet_task import FleetTask
from aoi_agents.ledger import Checkpoint, Ledger, Stop
from aoi_agents.registry import agent_name, check_takes, default_steps, load_agent
from aoi_agents.rules import Rules
from aoi_agents.runs import Run, versions
from aoi_agents.task import Agent, Task
from aoi_baselines.optimum.solving import warn_if_unseen
from aoi_gym import Fleet, InputError, Scenario
from aoi_gym.fleet.fleet import FleetLike, Problem, as_problem
from aoi_gym.link.scenario import ScenarioLike
from aoi_gym.support.checks import check_integer, check_number


class TrainingInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped `train`. `run` holds what was learned so far."""

    def __init__(self, run: Run) -> None:
        super().__init__()
        self.run = run


def train(
    agent: str | Agent = "psrl",
    scenario: ScenarioLike | FleetLike = None,
    *,
    steps: int | None = None,
    seed: int = 0,
    hide_channel: bool = False,
    on_checkpoint: Callable[[Checkpoint], object] | None = None,
    confidence: float | None = None,
) -> Run:
    """Train an agent, and score its last policy exactly.

    Args:
        agent: A built-in agent's name, "module:name", or a function of a `Task`.
        scenario: A `Scenario` or a `Fleet`, a preset's name, a file's path or a dict.
        steps: The most slots to play. Each built-in agent has its own default.
        seed: Fixes the whole run. Neighbouring seeds share no random stream.
        hide_channel: Show the agent (z, b) alone. The score is then against a lower bound.
        on_checkpoint: Called with each point of the learning curve.
        confidence: Back the reported policy off until it keeps the budget with this probability,
            judged only from what the agent observed. The agent plays just as it would without.
            A fleet cannot exceed its capacity, so there this changes nothing.

    Raises:
        TrainingInterrupted: On Ctrl-C.

    >>> run = train("psrl", "paper", steps=20_000, seed=0)
    >>> run.policy.shape, run.score.relative_gap < 0.1
    ((11, 2, 2), True)
    """
    scenario = as_problem(scenario)
    if isinstance(scenario, Fleet) and hide_channel:
        raise InputError("a fleet's sensors see their channels; leave out hide_channel")
    if not (hide_channel := hide_channel or getattr(scenario, "hide_channel", False)):
        warn_if_unseen(scenario)
    confidence = check_confidence(confidence, scenario, hide_channel)
    name = agent_name(agent)
    steps = check_integer("steps", default_steps(name) if steps is None else steps)
    seed = check_integer("seed", seed, 0)
    learn = load_agent(agent) if isinstance(agent, str) else agent
    if isinstance(agent, str):
        check_takes(agent, scenario)
    ledger = Ledger(scenario, hide_channel, steps, on_checkpoint)
    seeds = np.random.SeedSequence(seed)
    task: Task | FleetTask
    if isinstance(scenario, Fleet):
        task = FleetTask(scenario, seeds, ledger)
    else:
        task = Task(scenario, hide_channel, seeds, ledger)
        if confidence:
            witness = Witness(Rules(scenario, hide_channel), seeds.spawn(1)[0])
            ledger.guard = Guard(witness, confidence)

    started = time.perf_counter()
    # The arrays are tiny, so more threads only slow a run and make it depend on the machine.
    with _stopping_on_ctrl_c(ledger), threadpool_limits(1):
        learn(task)
    ledger.is_open = False
    if hasattr(task.model, "get_env") and task.model.get_env() is not None:
        from aoi_agents.sb3.records import record_setup

        record_setup(task.model)
    if not (ledger.reported or ledger.interrupted):
        warnings.warn(
            f"{name} reported no policy before the run ended, so the score is the uniform "
            "policy's; call task.report(policy) along the way, or give it more steps",
            stacklevel=2,
        )
    if ledger.guard and (doubt := ledger.guard.witness.doubt()):
        warnings.warn(doubt, stacklevel=2)
    policy = ledger.checkpoint()
    run = Run(
        agent=name,
        scenario=scenario,
        hide_channel=hide_channel,
        steps=steps,
        seed=seed,
        policy=policy if ledger.reported or not task.is_fleet else None,
        curve=tuple(ledger.curve),
        interrupted=ledger.interrupted,
        seconds=time.perf_counter() - started,
        settings=task.settings,
        versions=versions(),
        model=task.model,
        confidence=confidence,
        unguarded_score=ledger.guard and ledger.score(ledger.policy),
    )
    if run.interrupted:
        raise TrainingInterrupted(run)
    return run


def check_confidence(confidence: object, problem: Problem, hide_channel: bool) -> float | None:
    """Return a checked confidence, or None."""
    if confidence is None:
        return None
    if isinstance(problem, Scenario) and problem.retries and (hide_channel or problem.hide_channel):
        raise InputError("confidence cannot judge a hidden channel with retries; leave it out")
    return check_number("confidence", confidence, "[0.5, 1)")


@contextmanager
def _stopping_on_ctrl_c(ledger: Ledger) -> Iterator[None]:
    """Let Ctrl-C stop the learner at its next step, so that no update is left half made.

    A second Ctrl-C stops it wherever it is.
    """

    def request_stop(*_: object) -> None:
        if ledger.interrupted:
            raise KeyboardInterrupt
        ledger.interrupted = True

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
        ledger.interrupted = True
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
