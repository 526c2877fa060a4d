"""Read and write CSV as spreadsheets and learning platforms do."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .download import MB, text
from .errors import Refused

MAX_SIZE = 20 * MB
FORMULA = re.compile(r"\s*[-=+@]")


def content(path: Path) -> str:
    if not path.is_file():
        raise Refused(f"There is no file {path}.")
    if path.stat().st_size > MAX_SIZE:
        raise Refused(f"{path.name} is over the limit of {MAX_SIZE / MB:g} MB for a sheet.")
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Refused(f"{path.name} is a workbook or a zip. It must be saved as CSV.")
    return text(data)


def delimiter_of(header: str) -> str:
    return max(",;\t", key=re.sub(r'"[^"]*"', "", header).count)


def parse(table: str, delimiter: str, name: str, *, trim: bool = False) -> list[list[str]]:
    csv.field_size_limit(MAX_SIZE)  # Moodle's worksheet holds whole answers that were typed online
    stream = io.StringIO(table, newline="")
    try:
        return list(csv.reader(stream, delimiter=delimiter, skipinitialspace=trim))
    except csv.Error as error:
        raise Refused(f"{name} cannot be read as CSV: {error}.") from None


def join(rows: Iterable[Sequence[object]], delimiter: str, *, quote_text: bool = False) -> str:
    out = io.StringIO()
    quoting: Any = csv.QUOTE_NONNUMERIC if quote_text else csv.QUOTE_MINIMAL
    csv.writer(out, delimiter=delimiter, quoting=quoting).writerows(rows)
    return out.getvalue()


def as_text(cell: str) -> str:
    """Put a tab before what a spreadsheet would compute."""
    return "\t" + cell if FORMULA.match(cell) else cell
