"""`aoi-gym design`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aoi_cli import display, logs, options, pacing
from aoi_gym import Scenario, as_scenario, save_policy
from aoi_gym.link.labels import describe, penalty_name

if TYPE_CHECKING:
    from aoi_baselines import Design, Estimate


@options.scenario_flags("correlation", "success", "csi_delay")
@logs.log_flags
def run(
    trace: logs.TraceArgument,
    *,
    out: Annotated[
        Path | None,
        typer.Option(help="Save the policy as this JSON file, and with --burst a plot beside it."),
    ] = None,
    burst: options.Burst = None,
    states: logs.States = None,
    unseen: Annotated[
        float, typer.Option(help="The share of the log, at its end, that is kept for the test.")
    ] = 0.5,
    seed: options.Seed = 0,
    force: options.Force = False,
    json: options.Json = False,
    reading: options.Overrides,
    overrides: options.Overrides,
) -> None:
    """Go from a log to a policy that needs only ACKs, and test it on the rest of the log."""
    settings = options.resolve(Scenario(), overrides)
    plot = out.with_name(f"{out.stem}.replay.png") if burst and out and out.name else None
    options.check_targets([out, plot], force, source=trace)
    log = logs.read_log(trace, reading, "design")
    if not json:
        print(logs.summary(log), flush=True)

    from aoi_baselines import design

    with logs.fit_progress(log, states) as on_progress:
        found = design(
            log,
            settings,
            states=states,
            unseen=unseen,
            seed=seed,
            burst=burst,
            on_progress=on_progress,
        )
    link, solution = found.scenario, found.solution
    blind = as_scenario(link, hide_channel=True)
    if out:
        save_policy(out, link, solution.policy, hide_channel=True, overwrite=force)
    if plot:
        from aoi_cli.figures.canvas import save_figure
        from aoi_cli.figures.replay import replay_figure

        save_figure(replay_figure(found, log), plot, force)
    if json:
        fields = asdict(found) | {"scenario": link.to_dict()}
        fields["solution"] = pacing.solution_fields(blind, solution)
        if found.timeline:
            fields["timeline"] = {
                key: one.tolist() for key, one in found.timeline._asdict().items()
            }
        display.print_json(logs.counts(log) | fields)
        return
    print(f"Fitted on the first {found.fitted_slots:,} slots: {describe(link)}")
    pacing.print_policy(blind, solution, burst)
    print(
        f"On that model its {penalty_name(link)} is {solution.metrics.penalty:.4f}, and "
        f"no {'such ' * bool(burst)}policy that sees only ACKs gets below {solution.bound:.4f}."
    )
    rest, paced = len(log.delivered) - found.fitted_slots, " and all three paced" * bool(burst)
    print(f"On the other {rest:,} slots, with 95% intervals{paced}:")
    _print_replays(found)
    if out:
        print(f"Saved to {out}" + f" and {plot}" * bool(plot))
        print(f"For a C header: aoi-gym export {out} --out policy.h")
    else:
        print("Give --out policy.json to save the policy" + " and a plot" * bool(burst) + ".")


def _print_replays(found: "Design") -> None:
    def interval(one: "Estimate | None", metric: str = "penalty") -> str:
        if one is None:
            return ""
        parts = (
            display.number(round(getattr(part, metric), 12))
            for part in (one.metrics, one.half_width)
        )
        return " +- ".join(parts)

    display.print_table(
        ["policy", penalty_name(found.scenario), "rate", "above the blind policy"],
        (
            (name, interval(one), interval(one, "rate"), interval(found.leads.get(name)))
            for name, one in found.replays.items()
        ),
    )
    for name, lead in found.leads.items():
        if lead.high.penalty < 0:
            print(f"On this log, {name} does better than the blind policy.")
        elif lead.low.penalty <= 0:
            print(f"This log does not show that the blind policy beats {name}.")
    if lower := found.lower_budget:
        print(
            f"A much lower rate costs next to nothing: with --budget {lower.budget:g}, the "
            f"{penalty_name(found.scenario)} is {lower.penalty:.4f} on the model,\nand "
            f"{interval(lower.replay)} on the unseen slots."
        )
