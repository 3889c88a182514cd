"""`aoi-gym fit`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from aoi_cli import display, logs, options
from aoi_gym import Scenario
from aoi_gym.traces import Fit, fit_channel
from aoi_gym.traces.fitting import MOST_STATES_TRIED


@options.scenario_flags("correlation", "success")
@logs.log_flags
def run(
    trace: logs.TraceArgument,
    *,
    out: Annotated[
        Path | None, typer.Option(help="Save the scenario here, and a plot of the fit beside it.")
    ] = None,
    states: Annotated[
        int | None, typer.Option(help="The channel's states. Default: chosen by BIC.")
    ] = None,
    force: options.Force = False,
    json: options.Json = False,
    reading: options.Overrides,
    overrides: options.Overrides,
) -> None:
    """Fit a hidden Markov channel to a log of a real link."""
    settings = options.resolve(Scenario(), overrides)
    plot = out.with_name(f"{out.stem}.fit.png") if out and out.name else None
    options.check_targets([out, plot], force, source=trace)
    log = logs.read_log(trace, reading)
    if not json:
        print(logs.summary(log), flush=True)
    fit = fit_channel(log, states=states)
    link = replace(settings, channel=fit.channel)

    from aoi_baselines import check_fit
    from aoi_baselines.sampling.replays import COMPARED

    check = check_fit(link, log)
    if out and plot:
        from aoi_cli.figures.canvas import save_figure
        from aoi_cli.figures.fit import fit_figure

        link.save(out, overwrite=force)
        save_figure(fit_figure(link, log), plot, force)
    if json:
        fitted = {"states": fit.channel.states, "bic": fit.bic, "fitted_slots": fit.fitted_slots}
        display.print_json(logs.counts(log) | fitted | asdict(check) | {"scenario": link.to_dict()})
        return
    _print_channel(fit, len(log.delivered), chosen=states is None)
    print(
        f"Sending in every slot, with thresholds {link.age_threshold, link.dispersion_threshold}:"
    )
    display.print_table(
        ["", "trace", "model", "error"],
        (
            (
                name,
                getattr(check.trace, name),
                getattr(check.model, name),
                f"{check.error(name):+.1%}" if getattr(check.trace, name) else "",
            )
            for name in COMPARED
        ),
    )
    print(f"Saved to {out} and {plot}" if out else "Give --out link.toml to save the scenario.")


def _print_channel(fit: Fit, slots: int, chosen: bool) -> None:
    channel = fit.channel
    if fit.fitted_slots < slots:
        print(f"Fitted on {fit.fitted_slots:,} slots, in evenly spaced stretches.")
    if chosen:
        tried = ", ".join(f"{size}: {value:,.0f}" for size, value in fit.bic.items())
        print(
            f"Chose {channel.states} of up to {MOST_STATES_TRIED} states, by lowest BIC ({tried})."
        )
    display.print_table(
        ["state", "success", "share of slots", "mean stay"],
        (
            (
                state,
                channel.success[state],
                float(share),
                f"{1 / (1 - channel.transition[state][state]):,.1f}" if channel.states > 1 else "",
            )
            for state, share in enumerate(channel.stationary)
        ),
    )
