import numpy as np
import pytest
from scipy import sparse

from aoi_baselines.markov import cores
from aoi_baselines.markov.absorbing import Absorbing
from aoi_baselines.markov.long_run import SparseChain


def expander(size, width):
    rng = np.random.default_rng(0)
    places = np.arange(size).repeat(width), rng.integers(size, size=size * width)
    return sparse.csr_array((rng.dirichlet(np.ones(width), size).ravel(), places), (size, size))


@pytest.mark.parametrize(("size", "has_core"), [(40, False), (600, False), (2500, True)])
@pytest.mark.parametrize("iterates", [True, False])
def test_totals_and_visits_solve_their_equations(size, has_core, iterates, monkeypatch):
    if not iterates:
        monkeypatch.setattr(cores, "_MOST_JUMPS", 1)
    matrix, stops = expander(size, 5), np.arange(size) < 2
    chain, given = Absorbing(matrix, stops), np.random.default_rng(0).random((size, 2))
    assert bool(len(chain._left)) == has_core
    totals, visits = chain.totals(given - 0.5), chain.visits(given[:, 0])
    assert totals == pytest.approx((given - 0.5 + matrix @ totals) * ~stops[:, None], abs=1e-10)
    assert visits == pytest.approx((given[:, 0] + visits @ matrix) * ~stops, rel=1e-11)


def test_a_law_is_exact_where_it_is_tiny():
    size, up, down = 150, 0.05, 0.5
    matrix = sparse.diags_array([down, up], offsets=[-1, 1], shape=(size, size))
    matrix = sparse.csr_array(matrix + sparse.diags_array(1 - matrix.sum(axis=1)))
    assert SparseChain(matrix).law == pytest.approx(0.9 * 0.1 ** np.arange(size), rel=1e-11, abs=0)
