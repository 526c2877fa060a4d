"""Where a table of text begins, what divides its cells, and what its columns are called."""

import csv
import re
from typing import NamedTuple

from . import times
from .columns import TIME_LIKE, Column, Naming, by_position, listed, plain, renamed, role_of
from .numerals import is_number

LINES = 1000  # how far down the header may be
DELIMITERS = ",;\t| "
SKIPPED = re.compile(r"\s*(# |%|$)")  # a blank line or a comment, but not a spreadsheet's #N/A


class Header(NamedTuple):
    line: int  # the last line above the data
    delimiter: str
    columns: list[Column]


def find(top: list[str], naming: Naming) -> Header:
    """Return the header that shows the most known names, or else the layout of the data."""
    separator, typical = _typical_row(top)
    data = _by_layout(top, separator, typical) if typical else None
    positional = by_position(naming)
    enough = 2 if positional else 3
    by_name = (
        {k: naming[k] for k in naming if isinstance(k, str)} if isinstance(naming, dict) else {}
    )
    best, most = Header(0, "", []), 0
    for line, text in enumerate(top[: data.line + 1] if data and positional else top, 1):
        if most >= enough and len(re.findall(r"(?<![\w.])\d[\d.]*", text)) >= 3 and text[0] != "#":
            break  # the data have begun, and a later header must not turn them into a title
        for delimiter in DELIMITERS:
            names = _names(text, delimiter, typical)
            columns = _columns(names)
            given = renamed(columns, by_name)
            roles = {str(given.get(j, c.role)) for j, c in enumerate(columns)} - {"None"}
            if delimiter == separator:  # else they are as likely to be words of a title
                roles |= {"x", "u"} & {
                    plain(c.name) for j, c in enumerate(columns) if j not in given
                }
            known = len(roles | {"t" for name in names if TIME_LIKE.fullmatch(plain(name))})
            if known and (known, line) > (most, best.line):
                best, most = Header(line, delimiter, columns), known
    named = data is not None and isinstance(data.columns[0].name, str)
    if data and not named and isinstance(naming, list):  # a last column may be mostly empty
        width = min(len(naming), len(typical.split(separator))) if separator != " " else 0
        data.columns.extend(Column(j) for j in range(len(data.columns), width))
    # One known word may be a title's. The names above the data are then the better guess.
    if data and most < 2 and (named or positional):
        return data
    if most > (data is not None):
        return best
    begins = next((repr(text.strip()[:80]) for text in top if text.strip()), "with nothing")
    remedy = "map other names with columns={'name in the file': 'x1', ...}"
    if data:
        guess = ["t", *(f"x{k}" for k in range(1, len(data.columns) - 1)), "u1"]
        remedy = f"say what its {len(data.columns)} columns hold, as in columns={listed(guess)}"
    raise ValueError(
        f"no header with the columns t, x1, u1 in the first {LINES} lines (the file begins "
        f"{begins}); {remedy}"
    )


def _columns(names: list[str]) -> list[Column]:
    return [Column(name, role_of(name), spare=not name) for name in names]


def _cells(text: str, delimiter: str) -> list[str]:
    """Split a line, and drop the empty cells at its end."""
    try:
        cells = next(csv.reader([text.rstrip()], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell too long to be a name
        return []
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _names(text: str, delimiter: str, row: str) -> list[str]:
    """Split a header. Between spaces, only a row of data shows which words belong together."""
    text = re.sub(r"^[\ufeff#% ]+", "", text).rstrip()
    words = _cells(text, delimiter)
    if delimiter != " ":
        return words
    cells = _cells(row, " ")
    with_units = re.findall(r"\S+(?: +(?:\([^()]*\)|\[[^\[\]]*\]))?", text)
    for names in (words, with_units, re.split(r" {2,}", text), re.split(r"(?<=[)\]]) +", text)):
        if len(names) == len(cells):
            return names
    for names in (words, with_units):  # one name may stand over both a date and a clock time
        dates = [j for j, cell in enumerate(cells[:-1]) if times.is_stamp(cell)]
        if dates and len(names) + 1 == len(cells) and times.is_stamp(cells[dates[0] + 1]):
            return [*names[: dates[0]], "date", *names[dates[0] :]]
    return words


def _values(cells: list[str]) -> int:
    return sum(is_number(cell) or times.is_stamp(cell) for cell in cells)


def _typical_row(top: list[str]) -> tuple[str, str]:
    """Return the delimiter of the rows of numbers and one such row, or empty text if none is."""
    rows: dict[tuple[str, int], list[str]] = {}
    lines = [text for text in top if not SKIPPED.match(text)]
    for text in reversed(lines[-9:]):  # several, as any one may be a footer or cut short
        splits = [(_cells(text, delimiter), delimiter) for delimiter in ";\t|, "]
        splits = [split for split in splits if _values(split[0]) > 1]
        if splits:
            cells, delimiter = max(splits, key=lambda split: _values(split[0]) / len(split[0]))
            rows.setdefault((delimiter, len(cells)), []).append(text)
    if not rows:
        return "", ""
    layout = max(rows, key=lambda layout: (len(rows[layout]), layout[1]))
    return layout[0], rows[layout][0]


def _by_layout(top: list[str], delimiter: str, typical: str) -> Header:
    """Return where rows like the typical one begin, with the names above them if any fit."""
    cells = _cells(typical, delimiter)
    width, numbers = len(cells), _values(cells)
    rows = [[] if SKIPPED.match(text) else _cells(text, delimiter) for text in top]
    start = next(
        k for k, row in enumerate(rows) if len(row) == width and 2 * _values(row) > numbers
    )
    # A first row with a fault must still count as data, or it would vanish as a title.
    for k in reversed(range(start)):
        partial = delimiter in top[k].strip() and _values(rows[k]) == sum(map(bool, rows[k]))
        if rows[k] and not (partial or len(rows[k]) == width and _values(rows[k][:1])):
            break
        start = k if rows[k] else start
    above = [(k + 1, _names(top[k], delimiter, typical)) for k in reversed(range(start))]
    headers = [(line, names) for line, names in above if len(names) == width]
    if not headers:
        return Header(start, delimiter, [Column(j) for j in range(width)])
    units = len(headers) > 1 and any(map(times.is_unit, headers[0][1]))
    line, names = headers[units]
    return Header(line, delimiter, _columns(names))
