"""`aoi-gym replay`."""

from dataclasses import asdict
from typing import Annotated

import typer

from aoi_cli import display, logs, options, policies
from aoi_gym import Scenario
from aoi_gym.problem import as_kind
from aoi_gym.support.files import printable, shell_word


@options.scenario_flags()
@logs.log_flags
def run(
    policy: policies.PolicyArgument,
    trace: logs.TraceArgument,
    scenario: policies.OwnScenarioArgument = None,
    *,
    runs: Annotated[int, typer.Option(help="How many times to play the trace.")] = 12,
    seed: options.Seed = 0,
    vec_normalize: policies.VecNormalizeOption = None,
    deterministic: policies.DeterministicOption = None,
    json: options.Json = False,
    reading: options.Overrides,
    overrides: options.Overrides,
) -> None:
    """Play a policy on a recorded log, to see how it would have done there."""
    given = policies.read_policy(policy, scenario, overrides, vec_normalize, deterministic)
    problem, table, notes = given
    link = as_kind(problem, Scenario, "a log is of one link, so use score")
    log = logs.read_log(trace, reading, f"replay {shell_word(str(policy))}")

    from aoi_baselines import evaluate, replay
    from aoi_baselines.devices.replays import RESCUES

    result = replay(link, table, log, runs=runs, seed=seed)
    if link.sensor.rescue.any():
        display.say("warning", RESCUES)
    model = asdict(evaluate(link, table))
    if json:
        found = {"replay": asdict(result), "model": model, "policy_notes": notes}
        display.print_json(logs.counts(log) | found)
        return
    print(logs.summary(log), *map(printable, notes), sep="\n")
    display.print_table(
        ["", "on the trace", "+- (95%)", "on the model"],
        (
            (name, getattr(result.metrics, name), getattr(result.half_width, name), exact)
            for name, exact in model.items()
        ),
    )
    print(f"Estimated by {result.method}, over {runs} runs. The budget is {link.budget:g}.")
    print("The intervals hold for this log alone. They do not cover its luck.")
    if result.method != "replay":
        print("The states come from the whole log, so a poorly fitted channel flatters the policy.")
