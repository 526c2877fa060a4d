"""Logs as a table of text, in the dialects that spreadsheets and loggers write."""

import csv
import io
import os
import re
from array import array
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import BinaryIO, NamedTuple

import numpy as np

from ..trajectories import HELD, Trajectories
from . import columns as naming
from . import headers, times
from .cells import CELLS_AT_ONCE, SAMPLE, Reader
from .columns import Layout
from .disk import FORMAT, check_version
from .numerals import is_number
from .options import Options
from .runs import Log

USUAL_MARK = {",": ".", " ": ".", ";": ","}  # the decimal mark that goes with a delimiter


class Row(NamedTuple):
    line: int
    cells: list[str]  # all empty if it is ragged
    ragged: str = ""  # where and how, if it has the wrong number of cells


def write(file: BinaryIO, data: Trajectories) -> None:
    """Write one row for each sample. ``repr`` gives the fewest digits that read back exactly."""
    paths, T, _ = data.x.shape
    names = [f"{name}{j + 1}" for name in "xuv" for j in range(getattr(data, name).shape[2])]
    file.write(f"# hinflib_format={FORMAT} held={data.held} rows={paths * T}\n".encode())
    file.write(f"path,t,{','.join(names)}\n".encode())
    for k in range(paths):
        for row in np.column_stack([data.t, data.x[k], data.u[k], data.v[k]]):
            file.write(f"{k + 1},{','.join(map(repr, row.tolist()))}\n".encode())


def _detect_encoding(file: BinaryIO) -> str:
    """Tell the encoding by the byte-order mark, by the zero bytes, or by what decodes."""
    start = file.read(4096)
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("this is a workbook or an archive, not text; export or unpack it as CSV")
    for wide in ("utf-32", "utf-16"):
        if start.startswith(("\ufeff".encode(f"{wide}-le"), "\ufeff".encode(f"{wide}-be"))):
            return wide
    if start.count(0) > len(start) / 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    # A wrong code page can garble a name, but never a digit. Latin-1 decodes anything.
    for encoding in ("utf-8", "cp1252"):
        file.seek(0)
        try:
            for line in file:
                line.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def read(file: BinaryIO, options: Options) -> Log:
    """Read a table, and hold it to what ``write`` put on its first line."""
    encoding = options.encoding or _detect_encoding(file)
    file.seek(0)
    try:
        text = io.TextIOWrapper(file, encoding)
    except (LookupError, TypeError):
        raise ValueError(f"encoding must be a name like 'cp1251', got {encoding!r}") from None
    with text:
        top = list(islice(text, headers.LINES))
        top[:1] = [line.lstrip("\ufeff") for line in top[:1]]
        first_line = next((line for line in top if "hinflib_format=" in line), "")
        saved = dict(re.findall(r"(\w+)=([\w.]+)", first_line))
        check_version(saved.get("hinflib_format", FORMAT))
        header = headers.find(top, options.naming)
        log = _read_rows(_rows(chain(top[header.line :], text), header), header, options)
        if "held" not in log.names:
            log.held = saved.get("held", "none")
        if saved.get("rows", str(len(log.t))) != str(len(log.t)):
            raise ValueError(
                f"the file was saved with {saved['rows']} rows and now has {len(log.t)}, so it is "
                f"truncated or edited; if you edited it, delete rows={saved['rows']} at its top"
            )
        file.seek(-4, os.SEEK_END)
        if "rows" in saved and not file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r")):
            log.remarks.append("the last line has no end and may be cut")
    return log


def _locate(header: headers.Header, head: list[Row], options: Options) -> Layout:
    """Find each role's column, and put the header's line on any complaint about it."""
    columns = header.columns
    options.match(columns)
    given = naming.renamed(columns, options.naming)
    names = {j: column.name for j, column in enumerate(columns) if j not in given}
    has_plain_signal = bool({"x", "u"} & set(map(naming.plain, names.values())))
    for j, name in list(names.items()):
        if naming.plain(name) == "held" and any(row.cells[j].strip() in HELD for row in head):
            names[j] = "held"
        elif name == "held" or name == "v" and not has_plain_signal:  # a switch, or a velocity
            del names[j]
    naming.give_plain_roles(columns, names, given)
    # None leaves out a name in any letter case, unless the log cannot do without its twin.
    keys = options.naming if isinstance(options.naming, dict) else {}
    dropped = {key.strip().lower() for key in keys if isinstance(key, str) and keys[key] is None}
    twins = {j: None for j, column in enumerate(columns) if str(column.name).lower() in dropped}
    with suppress(ValueError):
        return Layout(columns, given, naming.assign(columns, twins | given))
    try:
        return Layout(columns, given, naming.assign(columns, given))
    except ValueError as error:
        line = f"line {header.line}{',' if isinstance(error, naming.Duplicate) else ':'} "
        raise ValueError(line * bool(header.line) + str(error)) from None


def _read_rows(rows: Iterator[Row], header: headers.Header, options: Options) -> Log:
    """Pass the cells below any row of units to the reader, and keep the line of each row."""
    head = list(islice(rows, SAMPLE))
    layout = columns, _, place = _locate(header, head, options)
    time, unit = place["t"], times.unit_of(columns[place["t"]].name)
    while head and not head[0].ragged and _is_units(head[0].cells, time):
        unit = times.unit_of(head.pop(0).cells[time]) or unit
    if not head:
        raise ValueError(f"there are no data under the header on line {header.line}")
    lines = array("q")

    def where(row: int, j: int | None) -> str:
        if j is None:
            return f"line {lines[row]}"
        name = f" ({columns[j].name})" if isinstance(columns[j].name, str) else ""
        return f"line {lines[row]}, column {j + 1}{name}"

    reader = Reader(layout, np.array([row.cells[time] for row in head], object), options, where)
    rows, first_ragged = chain(head, rows), None
    while block := list(islice(rows, 1 + CELLS_AT_ONCE // len(columns))):
        for k, row in enumerate(block, len(lines)):
            if row.ragged and not reader.numerals.first_fault:
                first_ragged = reader.numerals.first_fault = k, row.ragged
        lines.extend(row.line for row in block)
        reader.add(lambda role: np.array([row.cells[place[role]] for row in block], object))
    log = reader.log(unit, USUAL_MARK.get(header.delimiter))
    log.ragged = first_ragged is not None and first_ragged is reader.numerals.first_fault
    return log


def _is_units(cells: list[str], time: int) -> bool:
    """Tell whether a row above the data holds units. A timestamp may be given none."""
    unlabelled = cells[time].strip() in ("", "-") and not any(map(is_number, cells))
    return unlabelled or times.is_unit(cells[time])


def _rows(text: Iterable[str], header: headers.Header) -> Iterator[Row]:
    """Yield each row that is neither blank nor a comment."""
    # Only "# " opens a comment, because a spreadsheet's #N/A must not drop its row.
    text = ("" if line.startswith("# ") else line.strip(" \n\x1a") + "\n" for line in text)
    reader = csv.reader(text, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    named, width, line = len(header.columns), 0, header.line
    try:
        for cells in reader:
            line = header.line + reader.line_num
            if not "".join(cells).strip():
                continue
            # Rows may end in empty cells, but all alike: else a stray comma could shift a row.
            extra = "".join(islice(cells, named, None)).strip()
            width = width or (0 if extra or len(cells) < named else len(cells))
            if extra or len(cells) != width:
                expected = named if extra else width or named
                fault = f"the row has {len(cells)} cells, but {expected} were expected"
                column = min(len(cells), expected) + 1
                yield Row(line, [""] * named, f"line {line}, column {column}: {fault}")
            else:
                yield Row(line, cells)
    except csv.Error as error:
        raise ValueError(f"line {line + 1} has a stray quote or is not text ({error})") from None
