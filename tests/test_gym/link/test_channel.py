import numpy as np
import pytest
from hypothesis import given

from aoi_gym import Channel, InputError, as_scenario
from support import channels


@pytest.mark.parametrize(
    ("transition", "success", "message"),
    [
        ([[0.95, 0.04], [0.05, 0.95]], [1, 0], "transition row 0 sums to 0.99"),
        ([[0.5, np.nan], [0.5, 0.5]], [1, 0], r"transition\[0\]\[1\] is nan"),
        ([[1.5, -0.5], [0.5, 0.5]], [1, 0], r"transition\[0\]\[0\] is 1.5"),
        ([[1, 0], [0.5, 0.5]], [1, 0], "reducible: state 0 never reaches state 1"),
        ([[0.5, 0.5], [1]], [1, 0], "rows of different lengths"),
        ([[0.5, 0.5]], [1], "square"),
        ([], [], "square"),
        ([[1]], [0.5, 0.5], "one probability for each state"),
        ([[1]], [95], r"success\[0\] is 95"),
        ([[1]], ["0.5"], "success must hold numbers"),
        (np.broadcast_to(0.0, (10**6, 10**6)), [1], "at most 256"),
    ],
)
def test_bad_tables_are_named(transition, success, message):
    with pytest.raises(InputError, match=message):
        Channel(transition, success)


def test_rounded_rows_are_rescaled_once():
    channel = Channel([[0.333] * 3] * 3, [0.1, 0.2, 0.3])
    assert np.allclose(channel.transition, 1 / 3, rtol=1e-15)
    assert Channel(channel.transition, channel.success) == channel


@given(channels())
def test_stationary_law_is_stationary(channel):
    assert channel.stationary @ channel.transition == pytest.approx(channel.stationary)
    assert channel.stationary.sum() == pytest.approx(1)


def test_stationary_law_of_a_nearly_frozen_channel():
    channel = Channel([[1, 1e-20], [3e-20, 1]], [1, 0])
    assert channel.stationary == pytest.approx([0.75, 0.25], rel=1e-14)


RAYLEIGH = {"mean_snr_db": 8, "doppler_hz": 10, "slot_seconds": 0.001, "states": 4}


def test_rayleigh_matches_the_reference_matrix():
    expected = [
        [0.9596663442, 0.04033365584, 0, 0],
        [0.04033365584, 0.9179282456, 0.04173809857, 0],
        [0, 0.04173809857, 0.9287486089, 0.02951329253],
        [0, 0, 0.02951329253, 0.9704867075],
    ]
    assert np.allclose(Channel.rayleigh(**RAYLEIGH).transition, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("mean_snr_db", [-10, 8, 40])
def test_rayleigh_success_averages_to_the_bpsk_formula(mean_snr_db):
    channel = Channel.rayleigh(**RAYLEIGH | {"mean_snr_db": mean_snr_db}, packet_bits=1)
    snr = 10 ** (mean_snr_db / 10)
    assert 1 - np.mean(channel.success) == pytest.approx(
        (1 - (snr / (1 + snr)) ** 0.5) / 2, abs=1e-8
    )
    assert list(channel.success) == sorted(channel.success)


def test_rayleigh_refuses_fast_fading():
    with pytest.raises(InputError, match="negative; with 4 states keep it under 0.12"):
        Channel.rayleigh(**RAYLEIGH | {"doppler_hz": 200})


def test_netem_has_the_defaults_of_tc():
    assert Channel.netem(p="10%") == Channel([[0.9, 0.1], [0.9, 0.1]], [1, 0])
    with pytest.raises(InputError, match='percentage such as "5%"'):
        Channel.netem(p=5)


def test_models_can_be_written_in_a_file(tmp_path):
    path = tmp_path / "link.toml"
    path.write_text('[channel]\nmodel = "netem"\np = "1%"\nr = 0.1\nbad_loss = "70%"\n')
    assert as_scenario(path).channel == Channel([[0.99, 0.01], [0.1, 0.9]], [1, 0.3])
    settings = "".join(f"{key} = {value}\n" for key, value in RAYLEIGH.items())
    path.write_text(f'[channel]\nmodel = "rayleigh"\n{settings}')
    assert as_scenario(path).channel == Channel.rayleigh(**RAYLEIGH)
