"""The MDP file: a NumPy `.npz` of the tables. Reading it runs no code, and trusts no size in it."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.mdp.tables import MAX_COSTS, MAX_VALUE, Tables, action_names, budget_array, checked
from aoi_gym.support.errors import InputError

# Version 2 adds the criteria. A file that needs none of them is still written as version 1.
FORMAT_VERSION = 2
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
    "types": ("U", [1]),
    "capped": ("b", [1]),
    "discount": ("f", [0]),
    "horizon": ("i", [0]),
    "terminal": ("b", [1]),
    "durations": ("f", [1]),
}
# Arrays are unpacked in pieces of this many entries. Past the second figure, in bytes, a file is
# first read through without keeping anything, and the third is the limit for a list of names.
_PIECE, _LARGE, _MOST_TEXT = 2**18, 50_000_000, 10_000_000
_MISFIT = "its tables do not fit each other"


class _Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype[Any]


def to_bytes(tables: Tables) -> bytes:
    """Return the file's content. A field that has its default is left out."""
    is_plain = tables.terminal is None and tables.durations is None
    arrays: dict[str, Any] = {"format_version": 1 if is_plain else FORMAT_VERSION}
    for name, value in tables._asdict().items():
        if name not in Tables._field_defaults or (value is not None and np.size(value)):
            arrays[name] = np.array(value, str) if _FORMS[name][0] == "U" else value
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
            if (version := int(_read(archive, "format_version"))) > FORMAT_VERSION:
                raise InputError(
                    f"it has format_version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}; upgrade aoi-gym"
                )
            absent = {x for x in Tables._field_defaults if f"{x}.npy" not in archive.namelist()}
            fields = [field for field in Tables._fields if field not in absent]
            _look_through(archive, fields)
            arrays = {field: _read(archive, field) for field in fields}
        return checked(_assembled(arrays))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:  # The zip reader and NumPy's have many errors of their own.
        raise InputError(
            f"{name} is damaged, or is no file from ConstrainedMDP.save ({error}); save it again"
        ) from None


def _look_through(archive: zipfile.ZipFile, fields: list[str]) -> None:
    """Refuse a damaged file before it takes memory: a megabyte can unpack to a gigabyte."""
    shapes = {}
    for field in fields:
        with _opened(archive, field) as (header, _):
            shapes[field] = header.shape
    if (total := 8 * sum(map(math.prod, shapes.values()))) > MAX_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes")
    size, count = shapes["states"][0], shapes["targets"][0]
    wanted = {
        **dict.fromkeys(("start", "capped", "terminal"), (size,)),
        "edges": (size * shapes["actions"][0] + 1,),
        **dict.fromkeys(("chances", "penalties", "durations"), (count,)),
        "costs": (count, *shapes["budgets"]),
    }
    if not 0 < size <= count or any(shapes.get(x, one) != one for x, one in wanted.items()):
        raise ValueError(_MISFIT)
    if shapes["budgets"][0] > MAX_COSTS or math.prod(shapes["states"][1:]) > _PIECE:
        raise ValueError(_MISFIT)
    if total <= _LARGE:
        return
    limits: dict[str, tuple[float, float]]
    limits = {"start": (0, 1), "chances": (5e-324, 1), "targets": (0, size - 1)}
    limits |= dict.fromkeys(("penalties", "costs"), (-MAX_VALUE, MAX_VALUE))
    limits |= {"durations": (1 / MAX_VALUE, MAX_VALUE)} if "durations" in fields else {}
    sums, last, pairs = dict.fromkeys(fields, 0.0), np.zeros(1, np.int64), 0
    for field in (*limits, "edges", "states"):
        with _opened(archive, field) as (_, pieces):
            for piece in pieces:
                low, high = limits.get(field, (-math.inf, math.inf))
                steps = np.diff(piece, prepend=last) if field == "edges" else np.zeros(1)
                if not (low <= piece.min() and piece.max() <= high and steps.min() >= 0):
                    raise ValueError(f"{field} has a value that cannot be")
                sums[field] += np.count_nonzero(piece) if field == "states" else piece.sum()
                pairs += int(np.count_nonzero(steps))
                last = piece[-1:] if field == "edges" else last
    are_whole = np.allclose([sums["start"], sums["chances"]], [1, pairs], rtol=1e-5)
    if not (are_whole and last[0] == count and pairs >= size and sums["states"] >= size - 1):
        raise ValueError(_MISFIT)


@contextmanager
def _opened(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[_Header, Iterator[Any]]]:
    """Yield an array's header and pieces. `np.load` would allocate whatever a header claims."""
    (kind, axes), entry = _FORMS[name], archive.getinfo(f"{name}.npy")
    with archive.open(entry) as file:
        if np.lib.format.read_magic(file) != (1, 0):
            raise ValueError(f"{name} has an unknown header")
        shape, _, dtype = header = _Header(*np.lib.format.read_array_header_1_0(file))
        size = math.prod(shape) * dtype.itemsize
        fits = size == entry.file_size - file.tell() and dtype.itemsize > 0
        is_too_long = kind == "U" and size > _MOST_TEXT
        if dtype.kind != kind or len(shape) not in axes or not fits or is_too_long:
            raise ValueError(f"{name} has the wrong type or size")
        pieces = iter(lambda: file.read(_PIECE * dtype.itemsize), b"")
        yield header, (np.frombuffer(piece, dtype) for piece in pieces)


def _read(archive: zipfile.ZipFile, name: str) -> Any:
    with _opened(archive, name) as ((shape, is_fortran, dtype), pieces):
        array, done = (
            np.empty(math.prod(shape), dtype if dtype.kind in "Ub" else f"{dtype.kind}8"),
            0,
        )
        for piece in pieces:
            array[done : (done := done + len(piece))] = piece
    if done != len(array):
        raise ValueError(f"{name} is cut short")
    array = np.asarray(array.reshape(shape, order="F" if is_fortran else "C"), order="C")
    return tuple(array.tolist()) if dtype.kind == "U" else array if shape else array.item()


def _assembled(arrays: dict[str, Any]) -> Tables:
    tables = Tables(**arrays)
    edges, targets = tables.edges, tables.targets
    if not (
        edges[0] == 0
        and (edges[:-1] <= edges[1:]).all()
        and edges[-1] == len(targets)
        and ((targets >= 0) & (targets < len(tables.states))).all()
    ):
        raise ValueError(_MISFIT)
    return tables._replace(
        actions=action_names(tables.actions),
        budgets=budget_array(tables.budgets, len(tables.budgets)),
    )
