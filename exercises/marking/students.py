"""Tell from a file's path who sent it."""

import re
import unicodedata
from collections.abc import Iterable

from . import platforms
from .download import File
from .errors import Refused
from .platforms import Sender

SUFFIXES = re.compile(r"(\.(ipynb|txt|json|zip|pdf|html|py))+$", re.I)
COPY = re.compile(r"(?: ?\((\d+)\)|(?<=ps\d\d)-(\d)|-Copy(\d+)|[ _-]v(\d+))$", re.I)
# Words in a file's or a folder's name that are no part of a person's.
NO_NAME = re.compile(
    rf"(?<![^\W_])(?:{platforms.WORK}|(?:section|group|tutorial)[ _-]?(?:\d+|[a-z])"
    r"|\d{4}-\d\d-\d\d)(?![^\W_])",
    re.I,
)


def plain(name: str) -> str:
    """Return a name without the case and punctuation that differ from one upload to the next."""
    return " ".join(re.sub(r"[_,.-]", " ", unicodedata.normalize("NFC", name)).casefold().split())


def key(sender: Sender) -> tuple[str, str]:
    return plain(sender.name), sender.number


def named(part: str) -> Sender | None:
    """Return the sender that a person's name for a file or folder gives, if any."""
    rest = NO_NAME.sub("", COPY.sub("", SUFFIXES.sub("", part)))
    rest = re.sub(r"\(\W*\)|(?<=[\s_])-+(?=[\s_]|$)", "", rest)
    found = re.search(r"(?<![^\W_])\d{3,}(?![^\W_])", rest)
    number = found[0] if found else ""
    name = " ".join(rest.replace(number, "", 1).replace("_", " ").split()).rstrip(" ,-")
    if not part.startswith("-"):  # then a dash in front is only what a removed word left
        name = name.lstrip(" ,-")
    if not re.search(r"[^\W_]", name):
        return Sender(number, number) if number else None
    return Sender(name, number)


def sender_of(id: str) -> Sender:
    """Return the sender behind an ID that was once a file's name."""
    return platforms.from_part(f"{id}.ipynb") or named(id) or Sender(id)


def order(file: File, sender: Sender) -> tuple[int, int, str]:
    """Return what sorts one student's uploads: the platform's count, a copy's number, the date."""
    copies = [m for part in file.parts if (m := COPY.search(SUFFIXES.sub("", part)))]
    return sender.upload, sum(int(max(m.groups(""))) for m in copies), file.time


def senders(files: list[File], notebooks: list[File]) -> tuple[dict[File, Sender], list[str]]:
    """Return the sender of each file that has one, and the guesses that should be checked.

    It is the first name on the file's path, after any folders that wrap several students.
    """

    def names(parts: Iterable[str]) -> list[Sender]:
        return [sender for part in parts if (sender := named(part))]

    platform = platforms.senders(files)
    if nameless := [file for file, sender in platform.items() if not sender.name]:
        raise Refused(
            f"This is an export from Gradescope, but no {platforms.GRADESCOPE_NAMES} says who sent "
            f"{nameless[0].path}. Export it again, or name that folder after its student."
        )
    below: dict[tuple[str, ...], set[tuple[str, str]]] = {}  # the next names under each folder
    for file in notebooks:
        for depth in range(1, len(file.parts)):
            nearest = [platform[file]] if file in platform else names(file.parts[depth:])[:1]
            below.setdefault(file.parts[:depth], set()).update(map(key, nearest))

    def wraps(folder: tuple[str, ...]) -> bool:
        inside = below.get(folder, set())
        numbered = {number for name, number in inside if number not in ("", name)}
        if len(numbered) > 1:
            return True
        if not all(file.parts[: len(folder)] == folder for file in notebooks):
            return any(file.parts[: len(folder)] == folder for file in platform)
        deeper = [inner for inner in below if inner[:-1] == folder]
        return len(inside) > 1 or bool(numbered) or any(map(wraps, deeper))

    wrappers = {folder for folder in below if wraps(folder)}
    owners, guessed = dict(platform), set()
    for file in files:
        parts = file.telling_parts
        if file not in notebooks and not re.search(r"\.(ipynb|zip$)", file.parts[-1], re.I):
            parts = parts[: len(file.parts) - 1]  # a stray README is not a student
        if file in platform or file.parts in wrappers or ".." in parts:
            continue
        start = max((n for n in range(len(parts) + 1) if file.parts[:n] in wrappers), default=0)
        if found := names(parts[start:]):
            owners[file] = found[0]
            if names(parts[:start]):
                guessed.add(f"{'/'.join(parts[:start])} was taken for a folder of students.")
            if notebooks == [file] and len(found) > 1:
                guessed.add(f"The student was taken to be {found[0].name}, not {found[1].name}.")
    return owners, sorted(guessed)
