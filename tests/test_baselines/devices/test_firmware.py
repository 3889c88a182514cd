import subprocess
from dataclasses import replace

import numpy as np
import pytest

from aoi_baselines import OptimumWarning, evaluate, solve, to_c
from aoi_baselines.devices.firmware import CERTAIN, whole_table
from aoi_gym import AoIEnv, InputError, Scenario
from support import THREE_STATES, one_state

FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-Wshadow"]
DRIVER = """
#include <stdio.h>
#include "policy.h"
#include "policy.h"
int main(void) {
    unsigned long channel, packet, charge, draw, delivered;
    radio_state state;
    radio_init(&state);
    while (scanf("%lu %lu %lu %lu %lu", &channel, &packet, &charge, &draw, &delivered) == 5) {
        bool sends = radio_decide(&state, CHANNEL (uint32_t)draw);
        if (sends) radio_ack(&state, delivered != 0);
        putchar(sends ? '1' : '0');
    }
    return 0;
}
"""


@pytest.mark.parametrize(
    "link",
    [
        Scenario(hide_channel=True, budget=0.3, age_cap=30),
        Scenario(hide_channel=True, retries=2, retry_factor=0.7, budget=0.25),
        THREE_STATES,
        replace(THREE_STATES, retries=3, retry_factor=0.9),
        Scenario(csi_delay=3),
        one_state(0.5, 4, 3, 0.4),
        Scenario(arrival_rate=0.4, packet_life=3, battery=2, harvest_rate=0.5, csi_delay=2),
        Scenario(arrival_rate=0.4, packet_life=3, hide_channel=True),
        Scenario(battery=5, send_cost=2, retries=2),
    ],
    ids=[
        "blind",
        "blind retries",
        "seen",
        "retries",
        "late",
        "one state",
        "both",
        "arrivals",
        "battery",
    ],
)
def test_the_header_decides_as_python_does(link, tmp_path):
    rng = np.random.default_rng(0)
    # Every entry is a different chance, so that a wrong state shows.
    policy = rng.uniform(0.05, 1, link.shape) * link.budget
    table, sees = whole_table(link, policy), link.axes[2] > 1
    given = ["channel"] * sees + [part.name for part in link.sensor.shown]
    arguments = "".join(f"(uint32_t){name}, " for name in given)
    (tmp_path / "policy.h").write_text(text := to_c(link, policy, name="radio"))
    (tmp_path / "main.c").write_text(DRIVER.replace("CHANNEL", arguments))
    subprocess.run(["cc", *FLAGS, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    assert not any(word in text for word in ("float", "double", "alloc"))

    env, lines, expected = AoIEnv(link), [], ""
    observation, _ = env.reset(seed=0)
    for draw in rng.integers(2**32, size=20_000).tolist():
        sends = int(draw >> 1 < table[tuple(observation)])
        channel = observation[2] // (link.contexts // link.channel.states)
        packet, charge = divmod(observation[2] % link.sensor.shown_size, link.battery + 1)
        observation, *_, info = env.step(sends)
        lines.append(f"{channel} {packet} {charge} {draw} {int(info['delivered'])}")
        expected += str(sends)
    done = subprocess.run(
        tmp_path / "main", input="\n".join(lines), capture_output=True, text=True, check=True
    )
    assert done.stdout == expected


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("budget", [0.1, 0.3, 0.4])
def test_rounding_keeps_the_budget(budget, hidden):
    link = Scenario(budget=budget, hide_channel=hidden)
    solution = solve(link)
    rounded = evaluate(link, whole_table(link, solution.policy) / CERTAIN)
    assert rounded.rate <= budget
    assert rounded.penalty == pytest.approx(solution.metrics.penalty, rel=1e-5)


@pytest.mark.parametrize("name", ["a*/int x;/*", "1st", "", "é", "a\n", None])
def test_a_name_cannot_become_code(name):
    with pytest.raises(InputError, match="not for C"):
        to_c("paper", solve().policy, name=name)


def test_an_overspending_policy_is_named():
    with pytest.warns(OptimumWarning, match="overspends"):
        to_c("paper", np.ones((11, 2, 2)))


def test_a_table_that_is_too_large_for_avr_is_warned_of():
    fits, large = (Scenario(age_cap=cap, budget=1) for cap in (2047, 2048))
    to_c(fits, np.ones(fits.shape))
    with pytest.warns(OptimumWarning, match="32,768 bytes.*AVR"):
        to_c(large, np.ones(large.shape))
