"""A sensor's moves as sparse matrices over its states, with or without its dispersion flag."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from aoi_baselines.chains.model import Model, outcome_matrices


class Moves(NamedTuple):
    """The state-to-state matrix of each outcome of a slot."""

    idle: Any
    lost: Any
    delivered: Any


def moves_of(model: Model, flags: int) -> Moves:
    """Return the moves. With one flag, the states that differ only in b are merged."""
    matrices = outcome_matrices(model)
    if flags == 1:
        ages, _, contexts = model.shape
        merged = np.arange(ages * contexts).reshape(ages, 1, contexts).repeat(2, axis=1).ravel()
        merge = sparse.csr_array((np.ones(len(merged)), (np.arange(len(merged)), merged)))
        kept = np.arange(len(merged)).reshape(model.shape)[:, 0].ravel()
        matrices = [matrix[kept] @ merge for matrix in matrices]
    for matrix in matrices:
        matrix.eliminate_zeros()
    return Moves(*matrices)
