import ctypes
import os
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aoi_baselines import solve, to_c
from aoi_baselines.links.optimum.paced import choose_bucket
from aoi_gym import PacedPolicy, Scenario

FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-Wshadow"]
LIBRARY = """
#include "policy.h"
void play(uint32_t slots, const uint32_t *draws, const bool *acks, bool *sent) {
    aoi_state state;
    aoi_init(&state);
    for (uint32_t t = 0; t < slots; t++) {
        sent[t] = aoi_decide(&state, draws[t]);
        if (sent[t]) aoi_ack(&state, acks[t]);
    }
}
"""
# The same text runs on the host and on the chip, which prints a checksum of its decisions.
PROGRAM = """
#include <stdio.h>
#include "policy.h"
#ifdef __AVR__
#include <avr/io.h>
#include <avr/interrupt.h>
#include <avr/sleep.h>
static void put(char c) { UCSR0B = 1 << TXEN0; while (!(UCSR0A & 1 << UDRE0)); UDR0 = c; }
#else
#define put putchar
#endif
int main(void) {
    aoi_state state;
    uint32_t draw = 1, sum = 0;
    aoi_init(&state);
    for (int t = 0; t < 3000; t++) {
        draw = draw * 1664525UL + 1013904223UL;
        sum = 3 * sum + aoi_decide(&state, draw >> 9 & 1, draw);
        aoi_ack(&state, draw >> 12 & 1);
    }
    for (int i = 0; i < 8; i++) put('a' + (sum >> 4 * i & 15));
    put('\\n');
#ifdef __AVR__
    cli();
    sleep_mode();
#endif
}
"""
SLOTS = 1200


def run(folder, *command):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)


@pytest.fixture(
    scope="module",
    params=[(0.3, 30, "solved"), (0.3, 1, "greedy"), (1 / 3, 2, "greedy"), (0.1234, 7, "random")],
    ids=str,
)
def device(request, tmp_path_factory):
    (budget, burst, kind), folder = request.param, tmp_path_factory.mktemp("paced")
    link = Scenario(budget=budget, hide_channel=True)
    # Multiples of 1/64 are the same numbers in the header.
    tables = np.random.default_rng(0).integers(64 if kind == "greedy" else 1, 65, (*link.shape, 5))
    policy = PacedPolicy(tables / 64, choose_bucket(link, burst))
    policy = solve(link, burst=burst).policy if kind == "solved" else policy
    (folder / "policy.h").write_text(to_c(link, policy))
    (folder / "play.c").write_text(LIBRARY)
    built = run(folder, "cc", *FLAGS, "-shared", "-fPIC", "play.c", "-o", "play.so")
    assert built.returncode == 0, built.stderr
    return link, burst, policy, ctypes.CDLL(str(folder / "play.so")).play


# Spells of any length, among them the worst: a dead link, and a good one that saves up before it.
SPELLS = st.lists(
    st.tuples(st.integers(1, 400), st.sampled_from([0, 0, 0.2, 0.5, 1])), min_size=1, max_size=8
)


@settings(max_examples=25)
@given(spells=SPELLS, seed=st.integers(0, 999), is_eager=st.booleans())
def test_the_header_keeps_the_promise_and_decides_as_python_does(device, spells, seed, is_eager):
    (link, burst, policy, play), rng = device, np.random.default_rng(seed)
    lengths, chances = zip(*spells, strict=True)
    acks = rng.random(SLOTS) < np.resize(np.repeat(chances, lengths), SLOTS)
    # A draw of 0 takes every chance to send.
    draws = rng.integers(1 if is_eager else 2**32, size=SLOTS, dtype=np.uint32)
    sent = np.zeros(SLOTS, bool)
    play(SLOTS, *(one.ctypes for one in (draws, acks, sent)))

    # A window breaks the promise if the surplus rises by more than the burst within it.
    top, bottom = Fraction(link.budget).as_integer_ratio()
    surplus = np.cumsum([0, *(bottom * one - top for one in sent.tolist())], dtype=object)
    assert (surplus - np.minimum.accumulate(surplus)).max() <= burst * bottom

    age, flag, credit = 1, 0, policy.bucket.capacity
    for draw, ack, decided in zip(draws.tolist(), acks, sent, strict=True):
        sends = draw / 2**32 < policy.table(credit)[min(age, link.shape[0]) - 1, flag, 0]
        assert sends == decided
        credit = policy.bucket.after(credit, sends)
        age, flag = (1, int(age > link.dispersion_threshold)) if sends and ack else (age + 1, flag)


def test_two_policies_of_one_name_do_not_compile(tmp_path):
    for name, budget in (("one", 0.3), ("same", 0.3), ("other", 0.4)):
        text = to_c({"budget": budget}, solve({"budget": budget}).policy)
        (tmp_path / f"{name}.h").write_text(text)
    assert "worst rate that it can reach on any link is 1," in text
    results = []
    for name in ("same", "other"):
        (tmp_path / "both.c").write_text(f'#include "one.h"\n#include "{name}.h"\n')
        results.append(run(tmp_path, "cc", "-c", "both.c"))
    assert results[0].returncode == 0
    assert "Two different policies are named aoi" in results[1].stderr


@pytest.mark.integration
@pytest.mark.skipif(
    not ((shutil.which("avr-gcc") and shutil.which("simavr")) or os.environ.get("CI")),
    reason="needs avr-gcc and simavr",
)
def test_on_avr_the_tables_stay_in_flash_and_decide_the_same(tmp_path):
    link = Scenario(budget=0.3, retries=2, retry_factor=0.5)
    tables = np.random.default_rng(0).random((*link.shape, 20))
    (tmp_path / "policy.h").write_text(to_c(link, PacedPolicy(tables, choose_bucket(link, 8))))
    (tmp_path / "main.c").write_text(PROGRAM)
    (tmp_path / "play.c").write_text('#include "policy.h"\n')
    chip = ["avr-gcc", "-mmcu=atmega328p", "-Os"]
    assert run(tmp_path, *chip, *FLAGS, "-c", "play.c").stderr == ""
    for command in ((*chip, "-o", "chip.elf"), ("cc", "-o", "host")):
        assert run(tmp_path, *command, "main.c").returncode == 0
    flash, data, zeros = map(int, run(tmp_path, "avr-size", "chip.elf").stdout.split()[6:9])
    assert flash > 4 * tables.size
    assert data + zeros == 0
    played = run(tmp_path, "simavr", "-m", "atmega328p", "-f", "16000000", "chip.elf")
    assert len(checksum := run(tmp_path, "./host").stdout.strip()) == 8
    assert checksum in played.stdout + played.stderr


@pytest.mark.integration
@pytest.mark.skipif(not (shutil.which("avr-gcc") or os.environ.get("CI")), reason="needs avr-gcc")
@pytest.mark.parametrize("cap", [2047, 2048])
def test_the_warning_comes_where_avr_stops_compiling(tmp_path, recwarn, cap):
    link = Scenario(age_cap=cap, budget=1)
    (tmp_path / "table.c").write_text(to_c(link, np.ones(link.shape)))
    command = ["avr-gcc", "-mmcu=atmega2560", "-c", "table.c"]
    failed = subprocess.run(command, cwd=tmp_path, capture_output=True).returncode != 0
    assert failed == bool(recwarn) == (cap == 2048)
