"""The rows of a log, divided into runs: one by one, or stacked as paths on one clock."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._validate import Array
from ..trajectories import Trajectories
from .columns import UNIT, listed

# Two paths' times are the same if they differ by no more than rounding to seven digits would
# make them, and by so little of a step that no estimate of a rate can notice.
ROUNDING, OF_A_STEP = 1e-6, 1e-4


@dataclass
class Log:
    """What a reader found, one sample to a row. An unreadable cell is NaN, NaT or the label -1."""

    t: Array  # numbers, or datetime64 or timedelta64 that count from a run's first sample
    signals: dict[str, Array]  # x, u and v, each (rows, channels)
    labels: Array  # indices into ``paths``, or zeros if there are none
    paths: list[str]
    row: Callable[[int], str]  # these two name a row, and its time, for a message
    time_cell: Callable[[int], str]
    fault: str  # of the first unreadable cell, or empty if there is none
    names: dict[str, Any]  # of the column in each role
    unused: list[Any]
    remarks: list[str]
    held: str = "none"
    ragged: bool = False  # whether the first unreadable row has too few or too many cells


def stacked(log: Log) -> Trajectories:
    """Return the runs as the paths of one ``Trajectories``."""
    rows, edges, t = _divide(log, skip_unreadable=False, apart=False)
    lengths, remedy = np.diff(edges), "; load_runs reads runs of different lengths and clocks"
    remedy += ", and with skip_bad_rows=True leaves out those of one row" * bool(min(lengths) == 1)
    for k in np.flatnonzero(lengths != lengths[0])[:1]:
        raise ValueError(
            f"paths must be of equal length, but path {log.paths[0]} has {lengths[0]} rows and "
            f"path {log.paths[k]}, which ends on {log.row(rows[edges[k + 1] - 1])}, has "
            f"{lengths[k]}{remedy}"
        )
    t = t.reshape(len(lengths), -1)
    if len(t) > 1:
        step = np.diff(t[0]).min()
        slack = np.minimum(ROUNDING * (np.abs(t[0]) + step), OF_A_STEP * step)
        for path, k in np.argwhere(np.abs(t - t[0]) > slack)[:1]:
            raise ValueError(
                f"{log.time_cell(rows[edges[path] + k])}: all paths must have the same times, but "
                f"this is {t[path, k]} where the first path has {t[0, k]} ({log.row(rows[k])})"
                + remedy
            )
    pick = slice(None) if (rows[1:] > rows[:-1]).all() else rows  # a slice makes no copy
    x, u, v = (log.signals[s][pick].reshape(*t.shape, log.signals[s].shape[1]) for s in "xuv")
    return Trajectories(t=t[0], x=x, u=u, v=v, held=log.held)


def separate(log: Log, skip_unreadable: bool) -> list[Trajectories]:
    """Return one ``Trajectories`` for each run."""
    rows, edges, t = _divide(log, skip_unreadable, apart=True)
    runs = []
    for start, end in zip(edges[:-1], edges[1:], strict=True):
        x, u, v = (log.signals[s][rows[start:end]] for s in "xuv")
        runs.append(Trajectories(t=t[start:end], x=x, u=u, v=v, held=log.held))
    return runs


def channels(log: Log) -> str:
    """Return the sizes in which runs must agree."""
    return "n={}, m={}, p={}".format(*(log.signals[s].shape[1] for s in "xuv"))


def disagreements(names: dict[str, Any], first: dict[str, Any]) -> list[str]:
    """Remark on each column that has another role or unit in the first log."""
    roles = {name: role for role, name in first.items() if isinstance(name, str)}
    clashes = []
    for role in (role for role in names if role in first and role[0] in "xuv"):
        units = [UNIT.search(str(name)) for name in (names[role], first[role])]
        known = {unit[1].strip() for unit in units if unit and not unit[1].isdigit()}
        if len(known) > 1 or roles.get(names[role], role) != role:
            clashes.append(
                f"{role} is {names[role]!r} here, and {first[role]!r} in the first source"
            )
    return clashes


def _divide(log: Log, skip_unreadable: bool, apart: bool) -> tuple[Array, Array, Array]:
    """Return the rows in the order of their runs, the edges of the runs, and the times.

    ``apart`` says that the runs need not be alike, so that a clock may start again.
    """
    unreadable = ~np.isfinite(log.t) | (log.labels < 0)
    for signal in log.signals.values() if log.fault else ():
        unreadable |= ~np.isfinite(signal).all(axis=1)
    rows = np.argsort(log.labels, kind="stable")
    first = np.diff(log.labels[rows], prepend=-2) != 0
    if unreadable.any():
        # A run is cut at such a row, not joined across it: the input during that step is unknown.
        # A row with no label may belong to any run.
        first[1:] |= unreadable[rows[:-1]] | (np.diff(np.cumsum(log.labels < 0)[rows]) != 0)
        rows, first = rows[~unreadable[rows]], first[~unreadable[rows]]
    alone = first & np.append(first[1:], True)[: len(first)]
    if unreadable.any() or alone.all() or alone.any() and apart:
        _report_unreadable(log, np.flatnonzero(unreadable), rows[alone], skip_unreadable)
        rows, first = rows[~alone], first[~alone]
    t = log.t[rows]
    _check_order(log, rows, first, t, apart)
    edges = np.append(np.flatnonzero(first), len(rows))
    if t.dtype.kind in "mM":
        t = (t - np.repeat(t[first], np.diff(edges))) / np.timedelta64(1, "s")
        steps = np.diff(t)
        step = np.median(steps[~first[1:]])
        for k in np.flatnonzero((np.abs(steps - 3600 - step) < step / 2) & (step <= 900))[:1]:
            log.remarks.append(
                f"time leaps by an hour on {log.row(rows[k + 1])}; if summer time began there, "
                "give the timestamps their offsets from UTC"
            )
    return rows, edges, t


def _report_unreadable(log: Log, unreadable: Array, alone: Array, skip: bool) -> None:
    """Refuse the unreadable rows, or remark on them if they are to be skipped."""
    total, lost = len(log.t), len(unreadable) + len(alone)
    if not len(unreadable):
        label = f", labelled {log.paths[log.labels[alone[0]]]!r}" if log.paths else ""
        fault = f"{log.row(alone[0])} is the only sample of its run{label}"
    else:
        others = ", ".join(map(log.row, unreadable[1:6])) + (", …" if len(unreadable) > 6 else "")
        fault = f"{log.fault}. Bad rows: {len(unreadable):,} of {total:,}"
        fault += f" (also {others})" if others else ""
    if skip and lost < total:
        log.remarks.append(f"{fault}. Left out {lost:,} in all, and cut the runs there")
        return
    remedy = "load_runs with skip_bad_rows=True leaves out such rows, and cuts a run at each"
    if lost == total:
        remedy = "No run has two good rows in succession"
    if log.ragged and 2 * len(unreadable) >= total:
        remedy += ". Give each row a cell for each column, and quote any that holds the delimiter"
    elif not np.isfinite(log.t).any():
        remedy = "If these are timestamps, give their form, as in time_format='%d.%m.%Y %H.%M.%S'"
    elif 2 * len(unreadable) >= total:
        remedy += ". If a column is text or is logged less often, map it to None or fill it in"
    raise ValueError(f"{fault}. {remedy}")


def _check_order(log: Log, rows: Array, first: Array, t: Array, apart: bool) -> None:
    """Refuse times that do not increase. Where a clock starts again, mark a run as beginning."""
    back = np.flatnonzero((t[1:] <= t[:-1]) & ~first[1:]) + 1
    if not len(back):
        return
    # After a restart the time goes on from there. After one wrong time it leaps forward again.
    after = t[np.minimum(back + 1, len(t) - 1)]
    restart = (t[back] < t[1]) & (t[back] < after) & (after <= t[back - 1]) & ~first[back - 1]
    restart &= ~np.append(first, True)[back + 1] & (not log.paths)
    if apart and restart.all():
        first[back] = True
        log.remarks.append(
            f"time starts again on {log.row(rows[back[0]])}, so a new run was begun there and "
            f"wherever else it does ({len(back):,} in all)"
        )
        return
    k = back[np.argmin(restart)]
    label = "several paths need a column named path"
    if log.unused:
        label += f" (if it is one of {listed(log.unused)}, map it to 'path' with columns=)"
    if restart.all():
        remedy = f"{label}, or load_runs begins a run wherever time starts again"
    elif (t[back] < t[back - 1]).all() and len(back) == (~first).sum() > 1:
        remedy = "the newest row comes first, so reverse the rows"
    elif (t[back] == t[back - 1]).all() and len(back) > max(1, len(t) / 10):
        remedy = (
            f"{len(back):,} times repeat: if the clock is too coarse for the sampling, put the "
            "true times in its place" + ("" if log.paths else f"; otherwise {label}")
        )
    else:
        remedy = "correct or delete the wrong row" + ("" if log.paths else f"; {label}")
    shown = t[k - 1 : k + 1]
    shown = shown if t.dtype.kind != "m" else (shown - t[0]) / np.timedelta64(1, "s")
    raise ValueError(
        f"{log.time_cell(rows[k])}: time must increase, but "
        f"{'repeats' if t[k] == t[k - 1] else 'runs backwards'}: {shown[1]} follows {shown[0]} on "
        f"{log.row(rows[k - 1])}; {remedy}"
    )
