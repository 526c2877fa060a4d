"""From the cells of the columns in use to a log, be they a table's, a frame's or an archive's."""

from collections import defaultdict
from collections.abc import Callable
from math import isfinite
from typing import Any

import numpy as np

from .. import _validate as check
from .._validate import Array
from . import columns as naming
from . import times
from .columns import Layout
from .numerals import Numerals
from .options import Options
from .runs import Log

CELLS_AT_ONCE = 5000  # of text: enough to hide the work for each block, and little memory
SAMPLE = 20  # the first times, which show how all are written


class Reader:
    """Takes the rows a block at a time, so that a table's text is never in memory all at once.

    ``where(row, j)`` names a cell of column j for a message, or with j = None the whole row.
    """

    def __init__(
        self, layout: Layout, first_times: Array, options: Options, where: Callable[..., str]
    ) -> None:
        self.layout, self.place, self.options, self.where = layout, layout.place, options, where
        sample = [text(cell) for cell in first_times] if first_times.dtype.kind in "OSUiu" else []
        self.stamped, undated = times.are_stamps(sample, options.time_format if sample else None)
        naming.settle_date(*layout, undated)
        self.numerals = Numerals(options.decimal, where)
        self.stamps = times.Stamps(options.time_format, self._time_cell)
        self.blocks: dict[str, list[Array]] = defaultdict(list)
        self.paths = {"": -1}  # a row with no label belongs to no run
        self.held: set[str] = set()
        self.rows = 0

    def add(self, cells: Callable[[str], Array]) -> None:
        """Read the next rows. ``cells`` gives those of a role, with a column for each channel."""
        t = cells("t")
        labels = self._labels(cells("path")) if "path" in self.place else np.zeros(len(t), "i")
        self.blocks["path"].append(labels)
        if self.stamped:
            stamps = map(text, t)
            if "date" in self.place:
                stamps = map(times.joined, map(text, cells("date")), stamps)
            for row, stamp in enumerate(stamps, self.rows):
                self.numerals.note(row, self.place["t"], self.stamps.add(stamp))
        elif t.dtype.kind in "mM":
            self._note_first(np.isnat(t), "t", "is NaT, not a time")
            is_calendar = np.datetime_data(t.dtype)[0] in "YM"
            self.blocks["t"].append(t.astype(f"{t.dtype.kind}8[s]") if is_calendar else t)
        else:
            self.blocks["t"].append(self._floats(t, "t")[:, 0])
        for signal in "xuv":
            if parts := [self._floats(cells(r), r) for r in self.place if r[0] == signal]:
                self.blocks[signal].append(_joined(parts, axis=1))
        if "held" in self.place and not self.options.held:
            self.held |= {text(cell).strip() for cell in cells("held").flat} - {""}
        self.rows += len(t)

    def log(self, unit: str | None, usual_mark: str | None) -> Log:
        """Return all that was read, given the unit of the times and the source's decimal mark."""
        self.numerals.refuse_ambiguity(usual_mark)
        found = {role: _joined(self.blocks.pop(role), axis=0) for role in list(self.blocks)}
        t = self.stamps.result(found["path"]) if self.stamped else found["t"]
        t, remarks = times.in_seconds(t, unit, self.options.time_format)
        return Log(
            t=t,
            signals={signal: found.get(signal, found["x"][:, :0]) for signal in "xuv"},
            labels=found["path"],
            paths=list(self.paths)[1:],
            row=lambda row: self.where(row, None),
            time_cell=self._time_cell,
            fault=self.numerals.first_fault[1] if self.numerals.first_fault else "",
            names={role: self.layout.columns[j].name for role, j in self.place.items()},
            unused=naming.unused(*self.layout),
            remarks=remarks,
            held=", ".join(sorted(self.held)[:3]) if "held" in self.place else "none",
        )

    def _time_cell(self, row: int) -> str:
        return self.where(row, self.place["t"])

    def _note_first(self, faulty: Array, role: str, fault: str) -> None:
        for row in np.flatnonzero(faulty)[:1].tolist():
            self.numerals.note(self.rows + row, self.place[role], fault)

    def _labels(self, cells: Array) -> Array:
        """Number the runs in the order in which their labels first appear."""
        codes = (self.paths.setdefault(text(cell).strip(), len(self.paths) - 1) for cell in cells)
        labels = np.fromiter(codes, "i", len(cells))
        self._note_first(labels < 0, "path", "is empty")
        return labels

    def _floats(self, cells: Array, role: str) -> Array:
        """Return rows of floats, with NaN for each cell that is unreadable."""
        cells, j = cells.reshape(len(cells), -1), self.place[role]
        name, read, width = self.layout.columns[j].name, self.numerals.read, cells.shape[1]
        if cells.size > check.MAX_VALUES:
            raise ValueError(f"{name} is too large: the limit is {check.MAX_VALUES:,} entries")
        if cells.dtype.kind in "OSU":
            if (
                cells.size <= CELLS_AT_ONCE
                and (plain := self.numerals.read_plain(cells)) is not None
            ):
                return plain
            values = (
                cell
                if isinstance(cell, float) and isfinite(cell)
                else read(text(cell), k // width, j)
                for k, cell in enumerate(cells.flat, self.rows * width)
            )
            return np.fromiter(values, float, cells.size).reshape(cells.shape)
        if cells.dtype.kind not in "iufb":
            raise ValueError(f"{name} must hold real numbers, got entries of type {cells.dtype}")
        numbers = cells.astype(float, copy=False)
        if not np.isfinite(numbers).all():
            row, k = np.argwhere(~np.isfinite(numbers))[0].tolist()
            shown = str(numbers[row, k]).replace("nan", "NaN")
            self.numerals.note(self.rows + row, j, f"is {shown}, not a finite number")
        return numbers


def text(cell: Any) -> str:
    """Return a cell as a table would hold it. pandas has several ways to be empty."""
    if isinstance(cell, bytes):
        return cell.decode("latin-1")
    shown = str(cell)
    return "" if not isinstance(cell, str) and shown in ("None", "nan", "<NA>", "NaT") else shown


def _joined(parts: list[Array], axis: int) -> Array:
    """Concatenate, but make no copy of a single array, which may be most of the memory."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)
