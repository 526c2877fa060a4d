"""Read the files of a download. Nothing is unpacked to disk, so no path in a zip leads anywhere."""

import io
import os
import re
import stat
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import islice, takewhile
from pathlib import Path

from .errors import Refused

MB = 10**6
MAX_PACKED = 500 * MB
MAX_UNPACKED = 1000 * MB
MAX_FILES = 20_000
MAX_FILE = 100 * MB  # one file, or all that one zip inside the download holds
MAX_DEPTH = 2  # zips inside the download: a class's, and in it a student's
LITTER = re.compile(
    r"__MACOSX|\._.*|\.DS_Store|Thumbs\.db|desktop\.ini|\.ipynb_checkpoints|__pycache__"
    r"|\.git|\.venv|site-packages|\.virtual_documents",
    re.I,
)
DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, NotImplementedError)


@dataclass(eq=False)
class File:
    """A file of the download. Its ``outcome`` and ``detail`` are its line in the report."""

    parts: tuple[str, ...]
    time: str = ""
    data: bytes = b""
    outcome: str = ""
    detail: str = ""

    @property
    def path(self) -> str:
        return "/".join(self.parts)

    @property
    def telling_parts(self) -> tuple[str, ...]:
        """The parts above any checkpoint or system folder, which alone can name the sender."""
        return tuple(takewhile(lambda part: not LITTER.fullmatch(part), self.parts))

    def settle(self, outcome: str, detail: str = "") -> None:
        self.outcome, self.detail = outcome, detail


Entry = tuple[File, int, Callable[[], bytes]]  # a file, its size, and how to read it


def read(path: Path) -> list[File]:
    """Return every file of a folder or zip, and of the zips in it. A lone file will do too."""
    if not path.exists():
        raise Refused(f"There is no file or folder {path}.")
    if path.is_dir():
        return _load(list(islice(_folder(path), MAX_FILES + 1)), path)
    if path.stat().st_size > MAX_PACKED:
        raise Refused(f"{path} is over the limit of {MAX_PACKED / MB:g} MB. Mark it in parts.")
    if path.suffix.lower() != ".zip" and not zipfile.is_zipfile(path):
        return _load([_on_disk(path.resolve(), (path.name,))], path)
    try:
        with zipfile.ZipFile(path) as archive:
            return _load(list(_members(archive, ())), path)
    except DAMAGE as error:
        raise Refused(f"{path} cannot be read as a zip ({error}). Download it again.") from None


def _load(entries: list[Entry], path: Path) -> list[File]:
    room, places = MAX_UNPACKED - sum(size for _, size, _ in entries), MAX_FILES - len(entries)
    if room < 0 or places < 0:
        limit = f"{MAX_UNPACKED / MB:g} MB unpacked" if room < 0 else f"{MAX_FILES} files"
        raise Refused(f"{path} is over the limit of {limit}. Mark it in parts.")
    queue = [(entry, 0) for entry in entries]
    for (file, size, fetch), depth in queue:  # it grows, to MAX_FILES at most
        if any(LITTER.fullmatch(part) for part in file.parts):
            file.settle("litter")
        elif size > MAX_FILE:
            file.settle("unreadable", f"over the limit of {MAX_FILE / MB:g} MB for one file")
        if file.outcome:
            continue
        try:
            file.data = fetch()
            if not file.path.lower().endswith(".zip"):
                continue
            inner = list(_members(zipfile.ZipFile(io.BytesIO(file.data)), file.parts))
        except DAMAGE as error:
            file.settle("unreadable", str(error))
            continue
        total = sum(size for _, size, _ in inner)
        if depth == MAX_DEPTH or total > min(room, MAX_FILE) or len(inner) > places:
            file.settle("unreadable", "a zip over the limits of size, number of files or depth")
        else:
            file.settle("opened", f"a zip of {len(inner)}")
            room, places = room - total, places - len(inner)
            queue += [(entry, depth + 1) for entry in inner]
    return sorted((entry[0] for entry, _ in queue), key=lambda file: file.parts)


def _folder(root: Path) -> Iterator[Entry]:
    def refuse(error: OSError) -> None:
        raise Refused(f"{error.filename} cannot be read: {error.strerror}.")

    for folder, folders, names in os.walk(root, onerror=refuse):
        links = [name for name in folders if Path(folder, name).is_symlink()]
        for path in (Path(folder, name) for name in names + links):
            yield _on_disk(path, path.relative_to(root).parts)


def _on_disk(path: Path, parts: tuple[str, ...]) -> Entry:
    status = path.lstat()
    time = datetime.fromtimestamp(max(status.st_mtime, 0)).isoformat(" ", "seconds")
    file = File(tuple(_name(os.fsencode(part)) for part in parts), time)
    if not stat.S_ISREG(status.st_mode):
        file.settle("skipped", "a link or a special file")
    return file, status.st_size, path.read_bytes


def _members(archive: zipfile.ZipFile, above: tuple[str, ...]) -> Iterator[Entry]:
    def fetch(member: zipfile.ZipInfo) -> bytes:
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)  # bounded, even if the size is a lie

    for member in archive.infolist():
        raw = member.filename.encode()
        if not member.flag_bits & 0x800:  # many tools write UTF-8 and do not say so
            with suppress(UnicodeError):
                raw = member.filename.encode("cp437")
        name = _name(raw).replace("\\", "/")
        parts = tuple(part for part in name.split("/") if part not in ("", "."))
        if name.endswith("/") or not parts:
            continue
        file = File(above + parts, "{}-{:02}-{:02} {:02}:{:02}:{:02}".format(*member.date_time))
        if ".." in parts or re.match("/|[A-Za-z]:/", name):
            file.settle("skipped", "its path leads out of the folder")
        elif stat.S_ISLNK(member.external_attr >> 16):
            file.settle("skipped", "a link or a special file")
        elif member.flag_bits & 1:
            file.settle("unreadable", "it needs a password")
        elif member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            file.settle("unreadable", "an unusual compression; unpack the zip yourself")
        yield file, member.file_size, partial(fetch, member)


def _name(raw: bytes) -> str:
    try:
        name = raw.decode()
    except UnicodeError:
        name = raw.decode("cp850")  # what Windows writes in western Europe
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", unicodedata.normalize("NFC", name))


def text(data: bytes) -> str:
    """Decode what an editor or a spreadsheet saved."""
    with suppress(UnicodeError):
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    return data.decode("cp1252", errors="replace")
