"""The MDP file: a NumPy `.npz` of the tables. Reading it runs no code, and trusts no size in it."""

import io
import math
import zipfile
from typing import Any

import numpy as np

from aoi_gym.mdp.tables import Tables, action_names, budget_array, checked
from aoi_gym.support.errors import InputError

FORMAT_VERSION = 1
MAX_BYTES = 2_000_000_000
# The kind of each array's numbers, and how many axes it may have.
_FORMS = {
    "format_version": ("i", [0]),
    "states": ("i", [1, 2]),
    "fields": ("U", [1]),
    "actions": ("U", [1]),
    "start": ("f", [1]),
    "edges": ("i", [1]),
    "targets": ("i", [1]),
    "chances": ("f", [1]),
    "penalties": ("f", [1]),
    "costs": ("f", [2]),
    "budgets": ("f", [1]),
}


def to_bytes(tables: Tables) -> bytes:
    """Return the file's content."""
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, **tables._asdict()}
    arrays |= {name: np.array(arrays[name], str) for name in ("fields", "actions")}
    if sum(np.asarray(one).nbytes + 1000 for one in arrays.values()) > MAX_BYTES:
        raise InputError(
            f"the tables are past the file's limit of {MAX_BYTES:,} bytes; lower a cap"
        )
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def from_file(file: Any, name: object) -> Tables:
    """Read and check the tables in a binary file."""
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise InputError(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes")
            if (version := int(_read(archive, "format_version"))) > FORMAT_VERSION:
                raise InputError(
                    f"it has format_version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}; upgrade aoi-gym"
                )
            arrays = {field: _read(archive, field) for field in Tables._fields}
        return checked(_assembled(arrays))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:  # The zip reader and NumPy's have many errors of their own.
        raise InputError(
            f"{name} is damaged, or is no file from ConstrainedMDP.save ({error}); save it again"
        ) from None


def _read(archive: zipfile.ZipFile, name: str) -> Any:
    """`np.load` would first allocate whatever size a header claims."""
    (kind, axes), entry = _FORMS[name], archive.getinfo(f"{name}.npy")
    with archive.open(entry) as file:
        if np.lib.format.read_magic(file) != (1, 0):
            raise ValueError(f"{name} has an unknown header")
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        size = math.prod(shape) * dtype.itemsize
        if dtype.kind != kind or len(shape) not in axes or size != entry.file_size - file.tell():
            raise ValueError(f"{name} has the wrong type or size")
        array = np.frombuffer(file.read(size), dtype).reshape(
            shape, order="F" if is_fortran else "C"
        )
    return array.tolist() if kind == "U" else array.astype(f"{kind}8", order="C")


def _assembled(arrays: dict[str, Any]) -> Tables:
    tables = Tables(**arrays)
    size, edges, targets = len(tables.states), tables.edges, tables.targets
    if not (
        size == len(tables.start) > 0
        and len(edges) == size * len(tables.actions) + 1
        and edges[0] == 0
        and (edges[:-1] <= edges[1:]).all()
        and edges[-1] == len(targets) == len(tables.chances) == len(tables.penalties)
        and tables.costs.shape == (len(targets), len(tables.budgets))
        and ((targets >= 0) & (targets < size)).all()
    ):
        raise ValueError("its tables do not fit each other")
    return tables._replace(
        fields=tuple(tables.fields),
        actions=action_names(tables.actions),
        budgets=budget_array(tables.budgets, len(tables.budgets)),
    )
