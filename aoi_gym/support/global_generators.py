"""The global random generators of Python, NumPy and torch, from which many agents draw."""

import random
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_LOCK = threading.RLock()


@contextmanager
def private_generators(seed: int | None = None) -> Iterator[None]:
    """Seed the global generators for a while, then put them back as they were.

    There is one set for the whole process, so threads take turns here.
    """
    with _LOCK:
        torch = sys.modules.get("torch")
        python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
        torch_state = torch and torch.get_rng_state()
        if seed is not None:
            # The spawn key keeps these streams apart from those of an environment with this seed.
            words = np.random.SeedSequence(seed, spawn_key=(1, 0)).generate_state(3).tolist()
            random.seed(words[0])
            np.random.seed(words[1])  # noqa: NPY002
            if torch:
                torch.default_generator.manual_seed(words[2])
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002
            if torch:
                torch.set_rng_state(torch_state)
