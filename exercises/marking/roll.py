"""Match senders to the students of the gradebook, and say where that may be wrong."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from itertools import combinations, count

from .platforms import Sender
from .students import key, plain

WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")
YEAR = re.compile(r"(19|20)\d\d")  # ada_2030_111_x.ipynb only looks like Canvas's
CROWD = 3  # so many namesakes, if they are most of a set, are Moodle's word for "participant"


@dataclass(eq=False)
class Student:
    """A student of the gradebook. ``numbers`` holds a number for each kind that was seen."""

    id: str
    name: str
    numbers: dict[str, str] = field(default_factory=dict)


@dataclass
class Matches:
    """Each sender's student, the anonymous students whom they turned out to be, and the doubts."""

    students: dict[Sender, Student] = field(default_factory=dict)
    revealed: dict[Student, Student] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


def kind(source: str, set_name: str) -> str:
    """Return the kind of number by which a platform knows a student."""
    return f"Moodle {set_name}" if source == "Moodle" else source or "number"


def upload_kind(source: str, set_name: str) -> str:
    """Return the kind of number by which a platform knows a student's last upload for a set."""
    return f"upload to {source} {set_name}"


def numbers_of(sender: Sender, set_name: str) -> dict[str, str]:
    numbers = {kind(sender.source, set_name): sender.number} if sender.number else {}
    if sender.upload:
        numbers[upload_kind(sender.source, set_name)] = str(sender.upload)
    return numbers


def masks(people: Iterable[Student]) -> set[str]:
    """Return the plain names that stand for nobody, as blind marking gives them in any language."""
    found, sets = {"participant"}, defaultdict(set)
    for one in people:
        for label, number in one.numbers.items():
            if label.startswith("Moodle "):
                sets[label].add((plain(one.name), number))
            elif label == "Canvas" and number.startswith("anon_"):
                found.add(plain(number))
    for members in sets.values():
        [(name, holders)] = Counter(name for name, _ in members).most_common(1)
        if holders >= max(CROWD, len(members) / 2):
            found.add(name)
    return found


def identify(sent: Iterable[Sender], roll: list[Student], set_name: str) -> Matches:
    """Match senders to the students on the roll, and add those who are new or in doubt."""
    uploads: dict[tuple[str, str], list[Sender]] = defaultdict(list)
    for sender in sorted(set(sent), key=lambda s: (not s.number, s.name, s.number, -s.upload)):
        uploads[key(sender)].append(sender)
    latest = [own[0] for own in uploads.values()]
    masked = masks(roll) | masks(Student("", s.name, numbers_of(s, set_name)) for s in latest)
    namesakes = Counter(name for name, number in uploads if number)
    sharers = Counter((sender.source, sender.number) for sender in latest)
    matches = Matches()
    for (name, number), own in uploads.items():
        sender, anonymous = own[0], name in masked
        unique = sharers[sender.source, number] == 1
        student = hidden = None
        for holder in _holders(own, roll, set_name, masked, unique):
            if plain(holder.name) in masked and not anonymous:
                hidden = holder
            else:
                student = student or holder
        if student and sender.source and not anonymous and name != plain(student.name):
            if sender.name != number:  # a user name is no better than the name that we have
                matches.doubts.append(
                    f"{student.id}: {sender.source}'s number shows that {sender.name} is the one "
                    f"who was called {student.name}"
                )
                student.name = sender.name
        elif not student and not anonymous:
            student = _by_name(sender, roll, set_name, alone=namesakes[name] == 1)
        if not student:
            lasting = sender.source != "Moodle"
            twins = [one for one in roll if plain(one.name) == name]
            numbered = lasting or anonymous or twins or namesakes[name] > 1
            told = numbered and sender.name != number and sender.source != "Gradescope"
            student = Student(_new_id(f"{sender.name} {number * bool(told)}", roll), sender.name)
            roll.append(student)
            if sender.source and lasting and twins and namesakes[name] == 1:
                matches.doubts.append(_kept_apart(twins[0], student))  # a group's other member?
        _note_numbers(student, sender, set_name)
        matches.students |= dict.fromkeys(own, student)
        if hidden:
            matches.revealed[hidden] = student
    if any(sender.source == "Canvas" and plain(sender.name) not in masked for sender in latest):
        matches.doubts += [
            f"{one.id} is still anonymous. Has a later upload got a row of its own?"
            for one in roll
            if plain(one.name) in masked and upload_kind("Canvas", set_name) in one.numbers
            if one not in matches.revealed
        ]
    return matches


def _holders(
    own: list[Sender], roll: list[Student], set_name: str, masked: set[str], unique: bool
) -> list[Student]:
    """Return those who have a sender's number, the likeliest first."""
    sender, (name, number) = own[0], key(own[0])
    label, last_upload = kind(sender.source, set_name), upload_kind(sender.source, set_name)
    uploads = {str(one.upload) for one in own}
    trusted = sender.source and unique and not (label == "Canvas" and YEAR.fullmatch(number))

    def holds(one: Student) -> bool:
        if number and one.numbers.get(label) == number:
            return bool(trusted) or plain(one.name) == name
        unnamed = name in masked or plain(one.name) in masked or label not in one.numbers
        return unnamed and one.numbers.get(last_upload) in uploads

    def likelihood(one: Student) -> tuple[int, bool]:
        return int(one.numbers.get(last_upload, 0)), plain(one.name) == name

    return sorted(filter(holds, reversed(roll)), key=likelihood, reverse=True)


def _by_name(sender: Sender, roll: list[Student], set_name: str, alone: bool) -> Student | None:
    """Return the one student of a sender's name, unless a number tells them apart."""
    name, number = key(sender)
    same_name = [one for one in roll if plain(one.name) == name]
    if not sender.source and (number or not same_name):  # a file named by an ID
        for one in roll:
            if one.id == f"{sender.name}-{number}".rstrip("-"):
                return one
    if len(same_name) != 1:
        return None
    fits = not number or (alone and kind(sender.source, set_name) not in same_name[0].numbers)
    return same_name[0] if fits else None


def _note_numbers(student: Student, sender: Sender, set_name: str) -> None:
    for label, number in numbers_of(sender, set_name).items():
        if label == upload_kind(sender.source, set_name):
            number = max(number, student.numbers.get(label, "0"), key=int)
        if not (number.startswith("anon_") and label in student.numbers):
            student.numbers[label] = number


def lookalikes(roll: list[Student], present: set[str]) -> Iterator[str]:
    """Yield a warning for two students who may be one, if either is ``present``."""
    words, masked = {one.id: _slug(one.name).split("-") for one in roll}, masks(roll)
    numbers = {
        one: {label: n for label, n in one.numbers.items() if not label.startswith("upload ")}
        for one in roll
    }
    holders = Counter(number for own in numbers.values() for number in set(own.values()))
    for one, other in combinations(roll, 2):
        if not {one.id, other.id} & present:
            continue
        a, b, ours, theirs = words[one.id], words[other.id], numbers[one], numbers[other]
        kinds = ours.keys() & theirs.keys()
        if any(ours[k] == theirs[k] and not YEAR.fullmatch(ours[k]) for k in kinds - {"number"}):
            yield _kept_apart(one, other)
            continue
        kinds -= {"number"} if a == b else set()  # a person's number may be a date
        digits = [re.findall(r"\d+", student.name) for student in (one, other)]
        if {plain(one.name), plain(other.name)} & masked:
            continue
        if any(ours[k] != theirs[k] for k in kinds) or (all(digits) and digits[0] != digits[1]):
            continue
        near = SequenceMatcher(None, "".join(a), "".join(b))
        if (
            any(holders[n] == 2 and n in theirs.values() for n in ours.values())
            or set(a) <= set(b)
            or set(b) <= set(a)
            or near.quick_ratio() == 1  # the same letters, as in kingada and Ada King
            or (near.quick_ratio() > 0.9 and near.ratio() > 0.9)
        ):
            yield _kept_apart(one, other)


def _kept_apart(one: Student, other: Student) -> str:
    return f"{one.id} and {other.id} were kept apart. Are they one student?"


def _slug(name: str) -> str:
    """Return a name in lower case and without accents. Other scripts keep their vowel signs."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    letters = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f'’]", "", letters))
    return "-".join(
        "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in letters).split()
    )


def _new_id(name: str, roll: list[Student]) -> str:
    """Return an ID that is a folder's name on any system, and text to a spreadsheet."""
    slug = _slug(name)[:60].rstrip("-")
    if not slug[:1].isalpha() or WINDOWS_DEVICES.fullmatch(slug):
        slug = f"id-{slug}"
    taken = {one.id.casefold() for one in roll}
    return next(id for n in count(1) if (id := slug + f"-{n}" * (n > 1)) not in taken)
