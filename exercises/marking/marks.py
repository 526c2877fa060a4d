"""Write marks.csv so that a spreadsheet reads it rightly, and read back what was typed into it."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from nbgrader.api import Gradebook
from nbgrader.plugins import ExportPlugin

from . import entries, tables
from .errors import Refused
from .record import Record, keep, write
from .scores import COLUMNS, Table, table


@dataclass
class MarksFile:
    """The rows of the students, and all else that the instructor's copy had."""

    rows: Table = field(default_factory=dict)
    above: str = ""  # the lines before the header
    own_rows: list[dict[str, str]] = field(default_factory=list)  # with no set and no student
    own_columns: list[str] = field(default_factory=list)
    delimiter: str = ","
    decimal_comma: bool = False


def dump(file: MarksFile) -> bytes:
    """Return the file as CSV, in which a tab keeps a spreadsheet from computing with a text."""

    def cell(column: str, value: Any) -> Any:
        if not isinstance(value, str):
            number = round(value, 6)
            return str(number).replace(".", ",") if file.decimal_comma else number
        if column in ("last_name", "first_name", "comment") and re.match(r"\s*\d", value):
            return "\t" + value
        return tables.as_text(value) if column in COLUMNS else value  # theirs may be formulas

    columns = [*COLUMNS, *file.own_columns]
    lines = [[cell(c, row.get(c, "")) for c in columns] for row in file.rows.values()]
    lines += [[row.get(c, "") for c in columns] for row in file.own_rows]
    content = file.above + tables.join([columns], file.delimiter)
    content += tables.join(lines, file.delimiter, quote_text=True)
    # Excel needs the byte-order mark to read accents; other readers are spared it if possible.
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "replace")


def load(path: Path) -> MarksFile:
    """Read a marks file as a spreadsheet may have saved it."""
    content = tables.content(path)
    header = re.search(r"^.*student_id.*$", content, re.M | re.I)
    if not header or "assignment" not in header[0].lower():
        raise Refused(f"{path.name} has no columns assignment and student_id. Move it away.")
    file = MarksFile(above=content[: header.start()], delimiter=tables.delimiter_of(header[0]))
    cells = tables.parse(content[header.start() :], file.delimiter, path.name, trim=True)
    columns = {}
    for place, (title, *below) in enumerate(zip_longest(*cells, fillvalue=""), 1):
        name = title.strip().lower() if title.strip().lower() in COLUMNS else title.strip()
        if name in columns:
            raise Refused(f"{path.name} has two columns of one name. Rename one.")
        if name or "".join(below).strip():
            columns[name or f"column {place}"] = [v.replace("\r\n", "\n").strip() for v in below]
    file.own_columns = [name for name in columns if name not in COLUMNS]
    for values in zip(*columns.values(), strict=True):
        row = dict(zip(columns, values, strict=True))
        key = row.get("assignment", ""), row.get("student_id", "")
        if not any(key):
            file.own_rows += [row] * any(values)
        elif file.rows.setdefault(key, row) != row and "written" in columns:
            raise Refused(f"{path.name} has two rows for {key[1]} in {key[0]}. Delete one.")
    numeric = (*entries.NUMBERS, "written")
    numbers = "".join(row.get(c, "") for row in file.rows.values() for c in numeric)
    if file.delimiter != ",":
        file.decimal_comma = "," in numbers or (file.delimiter == ";" and "." not in numbers)
    return file


def _last(path: Path) -> Path:
    return path.with_name(f".{path.name}")


def take_in(path: Path, book: Gradebook, record: Record) -> list[str]:
    """Enter what was typed since the file was written: all of it, or none and raise Refused."""
    last = _last(path)
    if not path.exists() or (last.exists() and last.read_bytes() == path.read_bytes()):
        return []
    now = table(book, record)
    before = load(last).rows if last.exists() else now
    faults, entered = [], Counter[str]()
    people: dict[tuple[str, str], str] = {}
    for key, row in load(path).rows.items():
        changed = entries.changes(row, before.get(key, {}))
        if not last.exists():  # nbgrader's own export, whose other columns may be out of date
            changed = {c: v for c, v in changed.items() if c not in (*entries.DATES, "max_score")}
        try:
            if key not in now:
                typed = changed if last.exists() else row.get("written") or row.get("comment")
                if typed or (last.exists() and key not in before):
                    raise ValueError(
                        "the gradebook has no such submission; to keep the row as your own, "
                        "empty its assignment and student_id"
                    )
                continue
            for column in changed.keys() & entries.PERSON:
                if people.setdefault((key[1], column), changed[column]) != changed[column]:
                    raise ValueError(f"{column} differs from that in the student's other row")
            entries.enter(changed, before.get(key, {}), now[key], key, book, record)
            entered.update([key[0]] * bool(changed.keys() - entries.TOTALS))
        except ValueError as error:
            faults.append(f"  {key[0]}, {key[1]}: {error}")
    if faults:
        book.db.rollback()
        advice = f"Nothing was changed. Mend {path.name}, or rename it to go on without it:"
        raise Refused("\n".join([advice, *faults]))
    copy = keep(path.read_bytes(), path.parent / "saved", f"-{path.name}")
    book.db.commit()
    record.save()
    write(last, path.read_bytes())  # so that nothing is entered twice
    sets = ", ".join(f"{number} of {name}" for name, number in sorted(entered.items()))
    return [f"Rows taken from {path.name}: {sets or 'none'}. Your copy is saved/{copy.name}."]


def write_out(path: Path, book: Gradebook, record: Record) -> None:
    """Write the marks in the file's own form, with all that the instructor has added to it."""
    file, rows = load(path) if path.exists() else MarksFile(), table(book, record)
    for (name, student), row in rows.items():
        for id in (student, record.of(student, name).get("was", "")):
            own = file.rows.get((name, id), {})
            row |= {c: row.get(c) or own.get(c, "") for c in file.own_columns}
    content = dump(replace(file, rows=rows))
    write(path, content)
    write(_last(path), content)


class Export(ExportPlugin):
    """Give ``nbgrader export`` the same table, and marks.csv the same care and all of its rows."""

    def export(self, gradebook: Gradebook) -> None:
        root, path = Path(self.parent.coursedir.root), Path(self.to or "grades.csv")
        record = Record(root)
        if path.resolve() != (root / "marks.csv").resolve():
            path.write_bytes(dump(MarksFile(self._chosen(table(gradebook, record)))))
        else:
            if path.exists() and not _last(path).exists():  # an older export, perhaps out of date
                keep(path.read_bytes(), root / "saved", f"-{path.name}")
                path.unlink()
            try:
                for line in take_in(path, gradebook, record):
                    self.log.info(line)
                write_out(path, gradebook, record)
            except Refused as error:
                self.parent.fail("%s", error)
        self.log.info("Exported the marks to %s", path)

    def _chosen(self, rows: Table) -> Table:
        sets, ids = ([str(item) for item in wanted] for wanted in (self.assignment, self.student))
        return {
            (name, id): row
            for (name, id), row in rows.items()
            if name in (sets or [name]) and id in (ids or [id])
        }
