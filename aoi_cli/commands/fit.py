"""`aoi-gym fit`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aoi_cli import display, logs, options
from aoi_gym import Scenario
from aoi_gym.traces import Fit, fit_channel
from aoi_gym.traces.fitting import MOST_STATES_TRIED

if TYPE_CHECKING:
    from aoi_baselines import FitCheck


@options.scenario_flags("correlation", "success")
@logs.log_flags
def run(
    trace: logs.TraceArgument,
    *,
    out: Annotated[
        Path | None, typer.Option(help="Save the scenario here, and a plot of the fit beside it.")
    ] = None,
    states: logs.States = None,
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
    with logs.fit_progress(log, states) as on_progress:
        fit = fit_channel(log, states=states, on_progress=on_progress)
    link = replace(settings, channel=fit.channel, hidden_states=True)

    from aoi_baselines import check_fit

    # What an idle slot would have delivered is unknown, so such a log has no figures to compare.
    check = check_fit(link, log) if log.sent is None or log.sent.all() else None
    if out:
        link.save(out, overwrite=force)
    if plot and check:
        from aoi_cli.figures.canvas import save_figure
        from aoi_cli.figures.fit import fit_figure

        save_figure(fit_figure(link, log), plot, force)
    elif plot:
        plot.unlink(missing_ok=True)  # An earlier fit's plot would pass for this one's.
    if json:
        fitted = {"states": fit.channel.states, "bic": fit.bic, "fitted_slots": fit.fitted_slots}
        checked = asdict(check) if check else {"trace": None, "model": None}
        display.print_json(logs.counts(log) | fitted | checked | {"scenario": link.to_dict()})
        return
    _print_channel(fit, len(log.delivered), chosen=states is None)
    if check:
        _print_check(link, check)
    else:
        print("The log has idle slots, so the fit cannot be checked against it or plotted.")
    if out:
        print(f"Saved to {out}" + f" and {plot}" * bool(check))
        print(f"For a policy that a device can run: aoi-gym solve {out} --hide-channel")
    else:
        print("Give --out link.toml to save the scenario.")


def _print_check(link: Scenario, check: "FitCheck") -> None:
    from aoi_baselines.devices.replays import COMPARED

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
