"""From a download to submitted/: reading it, telling whose files are whose, and choosing."""

import io
import json
import stat
import unicodedata
import zipfile

import pytest
import tiny
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output
from nbgrader.api import Gradebook
from tiny import quick_gradebooks  # noqa: F401

from exercises.marking import download, notebooks, students, uploads
from exercises.marking.errors import Refused
from exercises.marking.record import Record
from exercises.marking.roll import identify, lookalikes

MASTERS = {"ps03": tiny.master(), "ps02": tiny.master("halve", "cube")}
WORK, OTHER = tiny.raw(tiny.work()), tiny.raw(tiny.work(essay="Another version."))


def owners(paths, roll=None, name="ps03"):
    files = [download.File(tuple(path.split("/"))) for path in paths]
    sent, _ = students.senders(files, files)
    matched = identify(sent.values(), [] if roll is None else roll, name).students
    return [matched[sent[file]].id if file in sent else None for file in files]


LAYOUTS = {
    "Moodle": {
        "Ada King_12345_assignsubmission_file_/bob.ipynb": "ada-king",
        "Ada King_12345_assignsubmission_file_/old/ps03.ipynb": "ada-king",
        "Bo Li_7_assignsubmission_file/ps03.ipynb": "bo-li-7",
        "Bo Li_8_assignsubmission_file_ps03.ipynb": "bo-li-8",
    },
    "Canvas": {
        "kingada_12345_67890_ps03.ipynb": "kingada-12345",
        "kingada_LATE_12345_67999_ps03_2030_111_x-1.ipynb": "kingada-12345",
        "kingada_late_12345_68000_a.ipynb": "kingada-12345",
        "kingada_777_67891_work.zip/bob/ps03.ipynb": "kingada-777",
        "LATE_anon_Ab3dE_67892_ps03.ipynb": "anon-ab3de",
        "anon_Xy9zz_67893_ps03.ipynb": "anon-xy9zz",
    },
    "names and numbers": {
        "Surname, Given_12345_ps02 (1).ipynb": "surname-given-12345",
        "Surname, Given_12345_ps02.ipynb": "surname-given-12345",
        "Surname, Given_54321_ps02.ipynb": "surname-given-54321",
    },
    "a year is no student's number": {
        "Ada_2030_ps03.ipynb": "ada-2030",
        "Bo_2030_ps03.ipynb": "bo-2030",
        "eve_2030_333_ps03.ipynb": "eve-2030",
        "fay_2030_444_ps03.ipynb": "fay-2030",
        "ps03_2030_111_cy.ipynb": "id-111-cy-2030",
        "ps03_2030_222_di.ipynb": "id-222-di-2030",
    },
    "folders in a wrapper": {
        "Control II/ps03/ada/ps03.ipynb": "ada",
        "Control II/ps03/ada/my try.ipynb": "ada",
        "Control II/ps03/bo/work/solution.ipynb": "bo",
    },
    "files in two wrappers": {"x/y/ada.ipynb": "ada", "x/y/ps03-bo-final.IPYNB.txt": "bo"},
    "sections": {
        "Section A/ada.ipynb": "ada",
        "Section A/bo.ipynb": "bo",
        "Monday/Cy_111.ipynb": "cy-111",
        "Monday/Di_222.ipynb": "di-222",
    },
    "one student": {"ada/my try.ipynb": "ada"},
    "one student in a wrapper": {"Control/Ada_123_ps03.ipynb": "ada-123"},
    "one student with a dated file": {"ada/ps03_20300101.ipynb": "ada"},
    "zips": {"all.zip/ada.zip/ps03.ipynb": "ada", "all.zip/bo.zip/x/ps03.ipynb": "bo"},
    "no names": {"ps03.ipynb": None, "Copy of ps03 (1).ipynb": None},
    "awkward names": {
        "Zoë.ipynb": "zoe-2",
        "Zoe.ipynb": "zoe",
        "李明.ipynb": "李明",
        "Con.ipynb": "id-con",
        "007.ipynb": "id-007",
        "=[x]*.ipynb": "x",
        "student1.ipynb": "student1",
        "student2.ipynb": "student2",
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_file_finds_its_student_and_does_so_again(layout):
    roll, expected = [], list(LAYOUTS[layout].values())
    assert owners(LAYOUTS[layout], roll) == expected
    assert owners(reversed(LAYOUTS[layout]), roll) == expected[::-1]


def moodle(name, number):
    return f"{name}_{number}_assignsubmission_file/a.ipynb"


def test_moodle_renumbers_each_set_so_namesakes_are_not_guessed():
    roll = []
    owners([moodle("Ada", 1), moodle("Bo", 2), moodle("Bo", 3)], roll, "ps02")
    assert not list(lookalikes(roll, {"bo-2", "bo-3"}))
    assert owners([moodle("Ada", 2), moodle("Bo", 1)], roll) == ["ada", "bo-1"]
    assert len(list(lookalikes(roll, {"bo-1"}))) == 2
    assert owners([moodle("Ada", 9)], roll) == ["ada-9"]  # a namesake who was late
    assert owners(["bo-3.ipynb"], roll) == ["bo-3"]  # the instructor says which


@pytest.mark.parametrize(
    ("one", "other", "warned"),
    [
        ("Ada King", "king_ada", True),
        ("Ada King", "kingada_123_456_x", True),
        ("Ada King", "Ada King corrected", True),
        ("Zoë Müller", "Zoe Muller", True),
        ("Ada King_123", "Ada Byron_123", True),
        ("Ada_20300101", "Ada_20300102", True),
        ("Ada King", "Bo King", False),
        ("student1", "student2", False),
    ],
)
def test_a_student_is_not_split_in_silence(one, other, warned):
    roll = []
    ids = set(owners([f"{one}.ipynb", f"{other}.ipynb"], roll))
    assert len(ids) == 2 and bool(list(lookalikes(roll, ids))) == warned


def outcomes(path):
    return {file.path: file.outcome for file in download.read(path)}


def test_a_zips_paths_and_links_lead_nowhere(tmp_path):
    names = ["../a.ipynb", "/b.ipynb", "x\\..\\..\\c.ipynb", "C:\\d.ipynb"]
    path = tiny.zipped(tmp_path / "a.zip", dict.fromkeys(names, WORK))
    with zipfile.ZipFile(path, "a") as archive:
        link = zipfile.ZipInfo("link.ipynb")
        link.external_attr = stat.S_IFLNK << 16
        archive.writestr(link, "a.zip")
    assert list(outcomes(path).values()) == ["skipped"] * 5
    assert list(tmp_path.iterdir()) == [path]


def test_a_folders_links_are_not_followed(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "ada.ipynb").write_bytes(WORK)
    (tmp_path / "in/file.ipynb").symlink_to(tmp_path / "ada.ipynb")
    (tmp_path / "in/folder").symlink_to(tmp_path)
    assert outcomes(tmp_path / "in") == {"file.ipynb": "skipped", "folder": "skipped"}


@pytest.mark.parametrize("limit", ["MAX_PACKED", "MAX_UNPACKED", "MAX_FILES"])
def test_a_download_over_a_limit_is_refused(tmp_path, monkeypatch, limit):
    path = tiny.zipped(tmp_path / "a.zip", {"a.ipynb": WORK, "b.ipynb": WORK})
    monkeypatch.setattr(download, limit, 1)
    with pytest.raises(Refused, match="over the limit of"):
        download.read(path)


def test_one_students_bad_zip_stops_nobody_else(tmp_path, monkeypatch):
    def inner(files):
        return tiny.zipped(io.BytesIO(), files).getvalue()

    monkeypatch.setattr(download, "MAX_FILE", 10_000)
    files = {"big.zip": inner({"a": b"0" * 20_000}), "cut.zip": inner({"a": WORK})[:99]}
    files |= {"deep.zip": inner({"b.zip": inner({"c.zip": inner({"d": b""})})}), "ok": WORK}
    assert outcomes(tiny.zipped(tmp_path / "a.zip", files)) == {
        **dict.fromkeys(["big.zip", "cut.zip", "deep.zip/b.zip/c.zip"], "unreadable"),
        **dict.fromkeys(["deep.zip", "deep.zip/b.zip"], "opened"),
        "ok": "",
    }


@pytest.mark.parametrize("name", [unicodedata.normalize("NFD", "Zoë").encode(), b"Zo\x89"])
def test_a_name_without_the_flag_for_utf8_is_read(tmp_path, name):
    path = tiny.zipped(tmp_path / "a.zip", {"Q" * len(name): b""})
    path.write_bytes(path.read_bytes().replace(b"Q" * len(name), name))
    assert list(outcomes(path)) == ["Zoë"]


def test_a_notebook_is_mended_only_if_it_must_be():
    broken = json.loads(WORK)
    broken["cells"][0] |= {"metadata": None, "outputs": 3}
    assert notebooks.as_submitted(WORK) == WORK
    for data in (
        b"\xef\xbb\xbf" + WORK,
        WORK.decode().encode("utf-16"),
        json.dumps(broken).encode(),
    ):
        mended = notebooks.as_submitted(data)
        assert mended.startswith(b"{") and notebooks.as_submitted(mended) == mended
        assert notebooks.digest(notebooks.parse(mended)) == notebooks.digest(tiny.work())


@pytest.fixture
def collect(tmp_path):
    def collect(contents, day=1):
        files = download.read(tiny.zipped(tmp_path / "a.zip", contents, day))
        uploads.collect(files, MASTERS, "ps03", book, tmp_path)
        return [file.outcome for file in sorted(files, key=lambda f: list(contents).index(f.path))]

    with Gradebook("sqlite://") as book:
        collect.book = book
        yield collect


def test_every_file_is_settled_and_no_sender_is_dropped(collect, tmp_path):
    files = {
        "ada/ps03.ipynb": (OTHER, "replaced"),
        "ada/ps03 (1).ipynb": (WORK, "marked"),
        "ada/ps03 (2).ipynb": (tiny.work(double=None, square=None), "replaced"),
        "bo/ps03.ipynb": (MASTERS["ps02"], "wrong set"),
        "cy/ps03.ipynb": (b"<html>", "unreadable"),
        "di/ps03.pdf": (b"%PDF", "skipped"),
        "ed/.ipynb_checkpoints/ps03-checkpoint.ipynb": (WORK, "litter"),
        "__MACOSX/ada/._ps03.ipynb": (b"", "litter"),
        "ada/.venv/table_12_345_x.txt": (b"", "litter"),
        "README.txt": (b"[1]", "skipped"),
    }
    assert collect({k: v[0] for k, v in files.items()}) == [v[1] for v in files.values()]
    assert (tmp_path / "submitted/ada/ps03/ps03.ipynb").read_bytes() == WORK
    assert {OTHER, WORK} < {path.read_bytes() for path in tmp_path.glob("uploads/ps03/ada/*")}
    record = Record(tmp_path)
    assert set(record.all) == {"ada", "bo", "cy", "di", "ed"}
    assert all(record.of(student, "ps03")["remarks"] for student in record.all)


def test_an_old_download_does_not_undo_a_later_one_or_a_repair(collect, tmp_path):
    copy = tmp_path / "submitted/ada/ps03/ps03.ipynb"
    for content, day, outcome, held in [
        (WORK, 1, "marked", WORK),
        (OTHER, 2, "marked", OTHER),
        (WORK, 1, "replaced", OTHER),
        (WORK, 3, "marked", WORK),  # she went back to her first version
    ]:
        assert collect({"ada.ipynb": content}, day) == [outcome] and copy.read_bytes() == held
    copy.write_bytes(b"repaired")
    assert collect({"ada.ipynb": WORK}, 4) == ["marked"] and copy.read_bytes() == b"repaired"
    collect({"ada.ipynb": OTHER}, 5)
    assert b"repaired" in {path.read_bytes() for path in tmp_path.glob("uploads/ps03/ada/*")}


def test_canvas_numbers_its_uploads_in_order(collect):
    assert collect({"ada_1_1000_x.ipynb": WORK, "ada_1_998_x (1).ipynb": OTHER}) == [
        "marked",
        "replaced",
    ]
    assert collect({"ada_1_999_x.ipynb": tiny.work(essay="A third.")}, day=9) == ["replaced"]


def test_a_student_who_was_collected_by_hand_is_recognized(collect):
    collect.book.add_student("Surname, Given_12345_ps02 (1)")
    collect({"Surname, Given_12345_ps03.ipynb": WORK})
    assert [student.last_name for student in collect.book.students] == ["Surname, Given"]


BLANK = tiny.work(double=None, essay=None)
ANSWER, ESSAY = new_code_cell(tiny.RIGHT["double"]), new_markdown_cell("the larger is the square")


def changed(name, **parts):
    notebook = tiny.work(double=None, essay=None)
    tiny.cell(notebook, name).update(parts)
    return notebook


@pytest.mark.parametrize(
    ("name", "sent", "words"),
    [
        ("check-double", BLANK, ""),
        ("check-double", tiny.beside(BLANK, "double", 1, new_code_cell("print(double(2))")), ""),
        ("check-double", tiny.beside(BLANK, "double", 0, ANSWER), "defined in cell 3"),
        ("check-double", tiny.beside(BLANK, "check-double", 1, ANSWER), "defined in cell 5"),
        ("check-double", changed("check-double", source=ANSWER.source), "defined in cell 4"),
        ("check-double", changed("double", metadata={}), "lost its metadata"),
        (
            "check-double",
            changed("check-double", outputs=[new_output("stream", text="Passed")]),
            "passed",
        ),
        ("essay", BLANK, ""),
        ("essay", tiny.beside(BLANK, "essay", 0, new_code_cell("square(4)  # a try")), ""),
        ("essay", tiny.beside(BLANK, "essay", 0, ESSAY), "cell 8 has new text"),
        (
            "essay",
            tiny.beside(BLANK, "essay", 1, new_code_cell("# a b c d e f g h i j k")),
            "cell 9",
        ),
        ("essay", changed("essay", metadata={}), "lost its metadata"),
    ],
)
def test_a_zero_is_doubted_only_with_reason(name, sent, words):
    why = notebooks.doubt(name, sent, BLANK, MASTERS["ps03"])
    assert words in why and bool(why) == bool(words)


def test_a_blank_essay_beside_another_file_is_doubted():
    assert "a.pdf came with" in notebooks.doubt("essay", BLANK, BLANK, MASTERS["ps03"], ["a.pdf"])


def test_neither_a_wrong_download_nor_a_wrapper_enrols_anybody(collect):
    assert collect({"Control/ada.ipynb": MASTERS["ps02"]}) == ["wrong set"]
    collect({"Control/bo.ipynb": WORK, "Control/cy.ipynb": b""})
    assert {student.id for student in collect.book.students} == {"bo", "cy"}
