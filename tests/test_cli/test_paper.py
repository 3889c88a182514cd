import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from aoi_baselines import evaluate
from aoi_baselines.links.chains.model import build_model
from aoi_baselines.links.optimum import lp
from aoi_cli.paper.claims import claims
from aoi_cli.paper.experiments import controlled


def rows(name):
    with Path("paper", name).open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_command_writes_everything_and_simulation_meets_analysis(cli):
    result = cli("paper", "--out", "paper", "--slots", 50_000)
    assert "65 of 75 quoted numbers agree" in result.out
    assert len(list(Path("paper").iterdir())) == 15
    marked = [
        row
        for name in ("policy_table", "channel_memory", "budget", "controller_memory")
        for row in rows(f"{name}.csv")
        if row["simulated_violation"]
    ]
    inside = [
        abs(float(row[name]) - float(row[f"simulated_{name}"]))
        <= float(row[f"half_width_{name}"]) + 1e-12
        for row in marked
        for name in ("violation", "mean_age")
    ]
    assert np.mean(inside) > 0.88
    path = rows("sample_path.csv")
    assert [row["time"] for row in path if row["age"] == "1"] == ["1", "4", "6", "13", "14", "18"]
    assert [row["dispersion"] for row in path if row["age"] == "1"] == list("232714")
    assert "--force" in cli("paper", "--out", "paper").err


def test_only_the_known_numbers_differ():
    differing = {claim.printed for claim in claims() if not claim.agrees and not claim.tie}
    assert differing == {"2.637", "6.288", "0.079", "0.232", "0.098", "57.8%", "5-6, 10+"}


@pytest.mark.parametrize(
    ("objective", "budget", "correlation", "metric", "tied"),
    [
        ("joint", 0.2, 0.9, "mean_age", True),
        ("joint", 0.2, 0.9, "mean_dispersion", True),
        ("aoi_only", 0.2, 0.9, "mean_age", True),
        ("aoi_only", 0.2, 0.9, "mean_dispersion", True),
        ("joint", 0.3, 0.96, "dispersion_violation", True),
        ("aoi_first", 0.3, 0.96, "dispersion_violation", False),
        ("joint", 0.4, 0.9, "mean_age", False),
    ],
)
def test_the_tie_marks_are_right(objective, budget, correlation, metric, tied):
    """Push the LP's solution around its optimal face, and see whether the metric moves."""
    scenario, _, best = controlled(objective, budget, correlation)
    model = build_model(scenario)
    held = {"joint": ["violation"], "aoi_only": ["age_violation"]}.get(
        objective, ["violation", "age_violation"]
    )
    program = lp.program(model, model.cost(model.violating), budget)
    program["A_ub"] = program["A_ub"].toarray()
    for name in held:
        states = model.violating if name == "violation" else model.too_old
        program["A_ub"] = np.vstack([program["A_ub"], np.tile(states.ravel(), 2)])
        program["b_ub"].append(getattr(best, name) + 1e-12)
    values = []
    for direction in np.random.default_rng(0).normal(size=(20, len(program["c"]))):
        idle, send = linprog(**program | {"c": direction}).x.clip(0).reshape(2, *model.shape)
        policy = np.divide(send, idle + send, np.ones(model.shape), where=idle + send > 1e-9)
        values.append(getattr(evaluate(scenario, policy), metric))
    assert (np.ptp(values) > 1e-3) == tied
