import io
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

from aoi_gym import (
    ConstrainedMDP,
    InputError,
    as_mdp,
    load_mdp_policy,
    load_policy,
    save_mdp_policy,
)
from aoi_gym.mdp import archive
from mdp_support import dense, mdps

MOVES = np.array([[[1, 0], [0.25, 0.75]], [[0, 1], [1, 0]]])


def test_dense_and_sparse_arrays_make_the_same_mdp():
    forms = MOVES.tolist(), MOVES.reshape(4, 2), sparse.coo_matrix(MOVES.reshape(4, 2))
    by_action = [sparse.csr_array(MOVES[:, action]) for action in range(2)]
    mdp = ConstrainedMDP(MOVES, [[1, 1], [0, 0]], by="state")
    assert {ConstrainedMDP(one, [1, 0], by="state") for one in forms} == {mdp}
    assert ConstrainedMDP(by_action, [1, 0], by="action") == mdp
    assert np.array_equal(dense(mdp)[0], MOVES)
    assert mdp != mdp.with_budget(1) != ConstrainedMDP(MOVES, [1, 0], budget=1, start=1, by="state")


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"transitions": MOVES * [1, 0.9]}, "sum to 0.925 in state 0 with action 1"),
        ({"transitions": MOVES * [0, 1]}, "sum to 0 in state 0 with action 0, which allowed="),
        ({"transitions": 2 * MOVES - 0.5}, "probability is -0.5 in state 0 with action 0"),
        ({"transitions": np.ones((2, 2, 3))}, "has shape \\(2, 2, 3\\)"),
        ({"transitions": [*MOVES]}, "for each action or for each state"),
        ({"transitions": print}, "use ConstrainedMDP.from_step"),
        ({"penalties": [[0, 0], [np.nan, 0]]}, "nan in state 1 with action 0"),
        ({"penalties": [1, 2, 3]}, "penalties has shape"),
        ({"allowed": [[1, 0], [0, 0]]}, "no action is allowed in state 1"),
        ({"budget": (1, 2)}, "1 cost but 2 budgets"),
        ({"budget": np.nan}, "budget"),
        ({"start": 5}, "start must be one of the states"),
        ({"start": [0.5, 0.4]}, "sum to 0.9 in start"),
        ({"states": [3, 3]}, "listed twice"),
    ],
)
def test_wrong_arrays_are_refused(changes, says):
    with pytest.raises(InputError, match=says):
        ConstrainedMDP(**{"transitions": MOVES, "penalties": [1, 0]} | changes)


@given(mdps())
def test_an_mdp_comes_back_equal(mdp):
    assert pickle.loads(pickle.dumps(mdp)) == ConstrainedMDP.from_dict(mdp.to_dict()) == mdp


def test_a_file_keeps_the_names_and_is_not_overwritten(tmp_path):
    mdp, path = as_mdp("harq"), tmp_path / "harq.npz"
    mdp.save(path)
    again = as_mdp(path)
    assert (again, again.states[0].failures, again.tables.actions[2]) == (mdp, 0, "resend")
    assert pickle.loads(pickle.dumps(again.states)) == mdp.states
    with pytest.raises(InputError, match="exists"):
        mdp.with_budget(1).save(path)


def rewritten(**changes):
    arrays = dict(np.load(io.BytesIO(archive.to_bytes(as_mdp("harq").tables))))
    np.savez(file := io.BytesIO(), **arrays | {k: f(arrays[k]) for k, f in changes.items()})
    return file.getvalue()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file ran code",)


def boasting():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as zipped:
        with zipped.open("format_version.npy", "w") as entry:
            np.save(entry, 1)
        with zipped.open("states.npy", "w") as entry:
            header = {"descr": "<i8", "fortran_order": False, "shape": (10**12,)}
            np.lib.format.write_array_header_1_0(entry, header)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (lambda: b"", "damaged"),
        (lambda: rewritten()[:-200], "damaged"),
        (lambda: rewritten(fields=lambda _: np.array([Trap()])), "wrong type"),
        (lambda: rewritten(fields=lambda _: ["age", "a=print()"]), "not distinct names"),
        (lambda: rewritten(targets=lambda old: old + 1000), "do not fit"),
        (lambda: rewritten(edges=lambda old: old[::-1]), "do not fit"),
        (lambda: rewritten(chances=lambda old: old / 2), "sum to 0.5"),
        (lambda: rewritten(format_version=lambda _: 3), "upgrade aoi-gym"),
        (boasting, "wrong type or size"),
    ],
)
def test_a_damaged_file_is_refused_and_runs_no_code(tmp_path, content, says):
    (path := tmp_path / "model.npz").write_bytes(content())
    with pytest.raises(InputError, match=f"model.npz.*{says}"):
        ConstrainedMDP.load(path)


def test_an_oversized_file_is_neither_read_nor_written(tmp_path, monkeypatch):
    as_mdp("harq").save(path := tmp_path / "model.npz")
    monkeypatch.setattr(archive, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        ConstrainedMDP.load(path)
    with pytest.raises(InputError, match="past the file's limit"):
        as_mdp("harq").save(tmp_path / "other.npz")


def test_a_policy_is_stored_with_its_mdp(tmp_path):
    save_mdp_policy(path := tmp_path / "policy.json", "harq", lambda state: 2 * (state.age > 2))
    mdp, table = load_mdp_policy(path)
    assert mdp == as_mdp("harq")
    assert table[:, 2].tolist() == [age > 2 and failures > 0 for age, failures in mdp.states]
    with pytest.raises(InputError, match="load_mdp_policy"):
        load_policy(path)
