"""Read who sent a file from the name that a learning platform gave it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from os.path import commonprefix

import yaml  # type: ignore[import-untyped]

from .download import File, text

MOODLE = re.compile(r"(?P<name>.+?)(?:_(?P<number>\d+))?_assignsubmission_")
# Canvas keeps a name's combining marks, which \w does not match.
CANVAS = re.compile(
    r"(?:(?:LATE_|late_)?(?P<anonymous>anon_[^\W_]+)"
    r"|(?P<name>[\w\x80-\U0010ffff]*?)_(?:LATE_|late_)?(?P<number>\d+))_"
    r"(?:(?P<upload>\d{3,})_.*\.|(?:text|link)\.html$)"
)
BLACKBOARD = re.compile(r"(?P<stem>.+)_(?P<word>[^\W\d_]+)_(?P<time>\d{4}(?:-\d\d){5})")
BRIGHTSPACE = re.compile(r"(?P<number>\d+)-\d+ - (?P<name>.+?) ?- (?P<time>[^-]*\d{4}.*?)(?: - |$)")
GRADESCOPE_EXPORT = re.compile(r"assignment_\d+_export(?:\.zip)?")
GRADESCOPE = re.compile(r"submission_(?P<upload>\d+)")
GRADESCOPE_NAMES = "submission_metadata.yml"
# How people begin the names of their own files, which may go on with two numbers, as Canvas's do.
WORK = (
    r"(?:ps|pset|problem[ _-]?set|hw|homework|assignment|week)[ _-]?\d+"
    r"|(?:submission|solution|answer|download|upload|notebook|exercise)s?"
    r"|copy of|final|draft|copy|checkpoint|untitled\d*|inbox|submitted|release|late"
)


@dataclass(frozen=True)
class Sender:
    """A name and perhaps a number. Moodle's number changes from set to set; the others' do not."""

    name: str
    number: str = ""
    source: str = ""  # the platform, or none for a person
    upload: int = 0  # the platform's count or time, which grows with each upload


def from_part(part: str) -> Sender | None:
    """Return the sender, if the name of one file or folder is enough to tell."""
    if found := MOODLE.match(part):
        return Sender(found["name"], found["number"] or "", "Moodle")
    if found := BRIGHTSPACE.match(part):
        return Sender(found["name"], found["number"], "Brightspace", _minute(found["time"]))
    if found := CANVAS.match(part):
        name, number = found["name"] or "", found["anonymous"] or found["number"]
        if name == name.lower() and not re.search(rf"(?<![^_])(?:{WORK})(?![^_])", name):
            return Sender(name or number, number, "Canvas", int(found["upload"] or 0))
    return None


def _minute(time: str) -> int:
    """Return Brightspace's ``Oct 5, 2026 222 PM`` as 202610051422, or 0 in another language."""
    with suppress(ValueError):
        parted = re.sub(r"(\d{1,2})\D?(\d\d)\s([AP]M).*", r"\1:\2 \3", time)
        return int(f"{datetime.strptime(parted, '%b %d, %Y %I:%M %p'):%Y%m%d%H%M}")
    return 0


def senders(files: Sequence[File]) -> dict[File, Sender]:
    """Return the sender of each file that a platform has named. The outermost name counts."""
    known = dict(_blackboard(files)) | dict(_gradescope(files))
    found = {}
    for file in files:
        for part in file.telling_parts:
            if sender := known.get(part) or from_part(part):
                found[file] = sender
                break
    return found


def _blackboard(files: Sequence[File]) -> Iterator[tuple[str, Sender]]:
    """Read ``TITLE_USER_attempt_TIME``. The receipt beside it says where the title ends."""
    receipts = {file.parts[-1]: file.data for file in files if file.path.endswith(".txt")}
    attempts = {
        part: found
        for part in {part for file in files for part in file.parts}
        if (found := BLACKBOARD.match(part)) and "_" in found["stem"] and not MOODLE.match(part)
        if found["word"] == "attempt" or f"{found[0]}.txt" in receipts  # the word is translated
    }
    stems = sorted({found["stem"] for found in attempts.values()})
    title = commonprefix(stems).rpartition("_")[0] if len(stems) > 1 else ""
    for part, found in attempts.items():
        stem, receipt = found["stem"], text(receipts.get(f"{found[0]}.txt", b"")[:500])
        name = user = stem[len(title or stem.partition("_")[0]) + 1 :]
        if (named := re.match(r".*?: *(.+) \((.+)\)", receipt)) and stem.endswith(f"_{named[2]}"):
            name, user = named.groups()
        yield part, Sender(name, user, "Blackboard", int(found["time"].replace("-", "")))


def _gradescope(files: Sequence[File]) -> Iterator[tuple[str, Sender]]:
    """Read ``submission_NUMBER``, whose sender is named in the list beside those folders."""
    lists = {
        file.parts[:-1]: _submitters(file) for file in files if file.parts[-1] == GRADESCOPE_NAMES
    }
    for file in files:
        for depth, part in enumerate(file.parts[:-1]):
            above, found = file.parts[:depth], GRADESCOPE.fullmatch(part)
            if found and (above in lists or any(map(GRADESCOPE_EXPORT.fullmatch, above))):
                name, number = lists.get(above, {}).get(part, ("", ""))
                yield part, Sender(name, number, "Gradescope", int(found["upload"]))


def _submitters(file: File) -> dict[str, tuple[str, str]]:
    """Return the names and the addresses of those who sent each folder, as far as they are told."""
    found = {}
    with suppress(yaml.YAMLError, KeyError, TypeError, AttributeError, ValueError, RecursionError):
        for folder, entry in yaml.load(text(file.data), yaml.BaseLoader).items():
            people = sorted(entry[":submitters"], key=lambda one: one[":name"])
            numbers = (one.get(":email") or one.get(":sid", "") for one in people)
            found[folder] = " and ".join(one[":name"] for one in people), " ".join(numbers).strip()
    return found
