"""Take the hidden tests and the marker's paths out of a notebook that has run."""

import html
import re
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nbconvert.filters import strip_ansi
from nbformat import NotebookNode
from nbgrader import utils

import hinflib

HIDDEN = re.compile(r"^.*BEGIN HIDDEN TESTS(?s:.*?)(?:END HIDDEN TESTS.*\n?|\Z)", re.M)
LEFT_OUT = "[a line of the hidden tests]"
TELLING = 6  # a line with fewer letters and digits, such as a bracket, gives nothing away
FRAME = re.compile(r"\s*(?:File |Cell In ?\[(\d+)\])")
PICTURES = ("image/png", "image/jpeg", "image/gif")


def redact(notebook: NotebookNode, course: Path) -> None:
    """Change the notebook in place. Outputs lose their colours, which could split a line."""
    checks = [c for c in notebook.cells if utils.is_grade(c) and not utils.is_solution(c)]
    regions = [region for cell in checks for region in HIDDEN.findall(cell.source)]
    for cell in checks:
        cell.source = HIDDEN.sub("", cell.source).rstrip()
    shown = _letters("".join(cell.source for cell in checks))
    lines = {_letters(line) for region in regions for line in region.splitlines()}
    hidden = {line for line in lines if len(line) >= TELLING and line not in shown}
    paths = _paths([course, Path(hinflib.__file__).parents[1]])
    counts = {str(cell.get("execution_count")) for cell in checks}

    def tells(line: str) -> bool:
        letters = _letters(line)
        return any(secret in letters for secret in hidden)

    def clean(text: Any) -> str:
        kept = (LEFT_OUT if tells(line) else line for line in strip_ansi(str(text)).split("\n"))
        return paths.sub(lambda path: "…" + (path["file"] or ""), "\n".join(kept))

    def is_private(entry: str) -> bool:
        """Tell a frame of a library or of a check, which comes with the lines around it."""
        frame = FRAME.match(strip_ansi(entry))
        return bool(frame and frame[1] in {None, *counts})

    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if output.output_type == "stream":
            output.text = clean(output.text)
        elif output.output_type == "error":
            output.evalue = clean(output.evalue)
            output.traceback = [clean(part) for part in output.traceback if not is_private(part)]
        else:
            for form in output.data.keys() - PICTURES:
                output.data[form] = clean(output.data[form])


def _letters(line: str) -> str:
    """Return what is left of a line however it was quoted, escaped or highlighted."""
    untagged = html.unescape(re.sub(r"</?(?:span|div|pre|code)\b[^<>]*>", "", line))
    return re.sub(r"\\u[0-9a-f]{4}|\\n|[^A-Za-z0-9]", "", untagged)


def _paths(folders: Iterable[Path]) -> re.Pattern[str]:
    """Return a pattern for any path in these folders, Python's, or the marker's own."""
    own = [str(Path.home()), tempfile.gettempdir(), sys.prefix, sys.base_prefix, *sys.path]
    given = [Path(folder) for folder in [*map(str, folders), *own] if Path(folder).is_absolute()]
    roots = {root for folder in given for root in (folder, folder.resolve()) if root.name}
    names = {root.as_posix() for root in roots}
    names |= {  # as IPython shortens them
        f"~/{root.relative_to(Path.home()).as_posix()}"
        for root in roots
        if Path.home() in root.parents
    }
    slash, part = r"[/\\]+", r"[^\s/\\'\"<>:;,()]+"
    starts = (slash.join(map(re.escape, name.split("/"))) for name in sorted(names, key=len)[::-1])
    return re.compile(
        rf"(?<![\w.])(?:{'|'.join(starts)}|~(?=/\.?[a-z]\w+/))(?![\w-])"
        rf"(?:{slash}{part})*?(?P<file>{slash}[\w-]+\.\w+)?(?![^\s'\"<>:;,()/\\]|{slash}{part})",
        re.I,
    )
