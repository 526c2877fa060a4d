"""Logs as named arrays: vectors with a sample in each row, or whole signals x, u and v."""

from typing import Any

import numpy as np

from .._validate import Array
from . import columns as naming
from . import containers, times
from .cells import SAMPLE, Reader
from .columns import Column, Layout
from .disk import check_version
from .options import Options
from .runs import Log


def read(columns: list[Column], options: Options, archive: bool, matlab: bool) -> Log:
    """Read the columns of a container. ``matlab`` says that a last axis of 1 may be lost."""
    versions = [c.load() for c in columns if c.name == "hinflib_format"]
    for version in versions:
        check_version(np.squeeze(version).tolist())
    layout = columns, _, place = _locate(columns, options, archive)
    t = _vector(columns[place["t"]], None)
    T = len(t)
    shaped = _signals({role: columns[j] for role, j in place.items()}, t, matlab, bool(versions))
    paths = len(next(iter(shaped.values())))
    if "path" in place and paths > 1:
        raise ValueError(f"{columns[place['path']].name} labels paths, but x has an axis for them")

    def where(row: int, j: int | None) -> str:
        name = f"row {row}" if paths == 1 else f"row {row % T} of path {row // T}"
        return name if j is None else f"{columns[j].name} in {name}"

    def cells(role: str) -> Array:
        if role[0] in "xuv":  # an empty v has no shape of its own
            return shaped.get(role, np.zeros(0)).reshape(paths * T, -1)
        return columns[place[role]].load() if role == "held" else _vector(columns[place[role]], T)

    reader = Reader(layout, t[:SAMPLE], options, where)
    reader.add(cells)
    log = reader.log(times.unit_of(columns[place["t"]].name), usual_mark=".")
    if paths > 1:
        log.t, log.labels = np.tile(log.t, paths), np.arange(paths, dtype="i").repeat(T)
        log.paths = list(map(str, range(paths)))
    return log


def _locate(columns: list[Column], options: Options, archive: bool) -> Layout:
    """Find each role's column, among the variables and the columns of the matrices."""
    split, names = containers.split_matrices(columns, options.naming)
    if isinstance(names, list):
        for column in split:
            column.role = naming.role_of(column.name) if column.counted else None
    given = naming.renamed(split, names)
    containers.give_roles(split, given, archive)
    try:
        options.match(split, columns)
        return Layout(split, given, naming.assign(split, given))
    except ValueError as error:
        hints = _hints(split[:30], given) if isinstance(error, naming.Absent) else []
        if naming.by_position(names):
            hints.append("positions count from 0, in that order")
        raise ValueError("; ".join([str(error), *hints[:3]])) from None


def _hints(columns: list[Column], given: dict[int, Any]) -> list[str]:
    """Return where a missing column may be: in a matrix, or in what could not be read."""
    hints = []
    timed = any(given.get(j, column.role) == "t" for j, column in enumerate(columns))
    for j, column in enumerate(columns):
        try:
            shape = column.load().shape
        except ValueError as fault:
            hints.append(str(fault))
            continue
        if containers.is_matrix(column) and not given.get(j, column.role):
            time = [] if timed or column.clock else ["t"]
            count = shape[0] if containers.is_wide(column) else shape[1]
            guess = [*time, *(f"x{k}" for k in range(1, count - len(time))), "u1"]
            if "x1" in guess:
                hints.append(
                    f"{column.name} has {count} columns, which can be named as in "
                    f"columns={{{column.name!r}: {naming.listed(guess)}}}"
                )
    return hints


def _vector(column: Column, length: int | None) -> Array:
    """Return a row or a column as a flat array."""
    value = column.load()
    if value.size not in value.shape or value.size == 0 or length not in (None, value.size):
        wanted = "a vector of samples" if length is None else f"{length} samples, one for each time"
        remedy = ""
        if length in value.shape:
            remedy = "; in columns=, map it to x, u or v, or to a list with a name for each column"
        raise ValueError(f"{column.name} must be {wanted}, got shape {value.shape}{remedy}")
    return value.ravel()


def _signals(used: dict[str, Column], t: Array, matlab: bool, saved: bool) -> dict[str, Array]:
    """Return the array in each role of x, u and v, with the shape (paths, T, channels)."""
    T = len(t)
    shaped: dict[str, Array] = {}
    whole = {role: used[role].load() for role in "xuv" if role in used}
    stacks = [len(value) for value in whole.values() if value.ndim == 3]
    for role, column in used.items():
        if role[0] not in "xuv" or role == "v" and whole[role].size == 0:
            continue
        # A DataFrame's columns share their rows, but two of Simulink's structures need not.
        if matlab and column.clock and not np.array_equal(column.clock.load(), t):
            raise ValueError(
                f"{column.name} was sampled at {column.clock.name}, which differs from "
                f"{used['t'].name}; log the signals at the same times, or interpolate them"
            )
        value = whole[role] if role in whole else _vector(column, T)
        shape = value.shape
        if value.size == 0:
            raise ValueError(f"{column.name} must not be empty, got shape {shape}")
        # MATLAB drops a last axis of length 1, so that (paths, T, 1) comes back as (paths, T).
        if value.ndim == 2 and shape[1] == T and not column.clock:
            if shape[0] == 1 or matlab and (saved or shape[0] in stacks):
                value = value[..., None]
            elif shape[0] != T and not stacks:
                paths = "also save hinflib_format = 1" if matlab else "give it a third axis"
                raise ValueError(
                    f"{column.name} is {shape[0]}×{T}, which is ambiguous; if its rows are the "
                    f"signals of one path, use its transpose, and if they are paths, {paths}"
                )
        value = value.reshape(1, len(value), -1) if value.ndim in (1, 2) else value
        count = len(next(iter(shaped.values()))) if shaped else None
        if value.ndim != 3 or value.shape[1] != T or count not in (None, len(value)):
            raise ValueError(
                f"{column.name} must have shape ({count or 'paths'}, {T}, channels) for {T} "
                f"times, or ({T}, channels) for one path, got {shape}"
            )
        shaped[role] = value
    return shaped
