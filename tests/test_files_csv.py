"""Tables as people save them give the same numbers, or an error that says where and why."""

import numpy as np
import pytest
from memory import peak_below
from numpy.testing import assert_array_equal

from hinflib.files import load_trajectories

pytestmark = pytest.mark.filterwarnings("error")

TABLE = """\
path,t,x1,x2,u1,v1
1,0,1.5,-2.25,0.125,1234.5
1,0.5,1e-05,7,-0.5,3
2,0,0.75,3.5,0.25,1
2,0.5,123.678,4,0,-2
"""
LINES = TABLE.splitlines()
CELLS = [line.split(",") for line in LINES]
GERMAN = TABLE.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_trajectories(path, **options)

    return load


def assert_is_table(data):
    assert_array_equal(data.t, [0, 0.5])
    assert_array_equal(data.x, [[[1.5, -2.25], [1e-5, 7]], [[0.75, 3.5], [123.678, 4]]])
    assert_array_equal(data.u, [[[0.125], [-0.5]], [[0.25], [0]]])
    assert_array_equal(data.v, [[[1234.5], [3]], [[1], [-2]]])


DIALECTS = {
    "plain": TABLE,
    **{
        encoding: ("Flug über Köln\n" + TABLE).encode(encoding)
        for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "shift-jis": ("飛行、記録\n" + TABLE).encode("shift-jis"),
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "big-endian mark": ("\ufeff" + TABLE).encode("utf-16-be"),
    "crlf": TABLE.replace("\n", "\r\n"),
    "cr": TABLE.replace("\n", "\r"),
    "no last newline": TABLE.rstrip(),
    "tabs": TABLE.replace(",", "\t"),
    "tabs, decimal commas": GERMAN.replace(";", "\t"),
    "semicolons": TABLE.replace(",", ";"),
    "semicolons, decimal commas": GERMAN,
    "quoted decimal commas": "\n".join(f'"{row}"' for row in GERMAN.split()).replace(";", '","'),
    "aligned": "\n".join("".join(cell.rjust(9) for cell in row) for row in CELLS),
    "padded": TABLE.replace(",", " , "),
    "title": 'The "t, x1 and u1 of a flight\nsep=,\n\n' + TABLE,
    "blank rows": TABLE.replace("\n", "\n\n,,,,,\n  \n"),
    "comments": "# " + TABLE + "# the end\n",
    "trailing commas": TABLE.replace("\n", ",,\n"),
    "capitals": TABLE.upper().replace(",T,", ",Time,"),
    "units": TABLE.replace("t,x1,x2", "t [s],x_1 (rad),x(2)"),
    "row of units": TABLE.replace("v1\n", "v1\n,[s],rad,1/s,N,-\n"),
    "names in a comment too": f"# {LINES[0]}\n{TABLE}",
    "any order": "\n".join(",".join(row[::-1]) for row in CELLS),
    "interleaved": "\n".join(LINES[k] for k in (0, 1, 3, 2, 4)),
    "named paths": TABLE.replace("\n1,", "\nzulu,").replace("\n2,", "\nalfa,"),
    "index column": "\n".join(f"{k or ''},{line}" for k, line in enumerate(LINES)),
    "typeset minus": TABLE.replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects_give_the_same_numbers(load, dialect):
    assert_is_table(load(DIALECTS[dialect]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",7,", ",,", r"log.csv: line 3, column 4 \(x2\) is empty"),
        ("\n2,0,", "\n,0,", r"line 4, column 1 \(path\) is empty"),
        (",7,", ",NaN,", "line 3, column 4 .* not a finite number"),
        (",7,", ",1e999,", "line 3, column 4 .* not a finite number"),
        (",7,", ",1_0,", "line 3, column 4 .* not a finite number"),
        (",7,", ',"1,234.5",', "line 3, column 4 .* thousands"),
        (",7,", ",1 234,", "line 3, column 4 .* thousands"),
        (",7,", ',"1,234",', "line 3, column 4 .* thousands"),
        (",7,", ",1,234,", "line 3, column 7: the row has 7 cells"),
        (",7,", ",", "line 3, column 6: the row has 5 cells"),
        (",7,", ',"7,', "line 3 has a stray quote"),
        ("1,0.5,", "1,-1,", r"line 3, column 2 \(t\).* backwards"),
        ("1,0.5,", "1,0,", "line 3, column 2 .* repeats"),
        ("2,0.5,", "2,0.6,", "line 5, column 2 .* same times"),
        (LINES[4], "", "equal length.* line 4"),
        ("path,", ",", "line 4, column 2 .* column named path"),
        ("x2", "x3", "line 1: the column x2 is missing"),
        ("x2", "X1", "line 1, column 4 .* duplicate of column 3"),
        ("x2", "time", "duplicate of column 2"),
        ("x2", "x0", "count from 1"),
        ("v1", "v2", "v1 is missing"),
        ("u1", "force", "u1 is missing.*columns="),
        (LINES[0], "", "no header"),
        (TABLE, "", "no header"),
        (TABLE, "t,x1,u1\n0,1,2\n1,1,2\n" + TABLE, "line 4, column 4"),
        (TABLE, LINES[0], "no data"),
        (TABLE, "PK\3\4", "workbook"),
        (TABLE, "t,x1,u1\n0,1,2\n#N/A,1,2\n2,1,2", "line 3, column 1"),
        (TABLE, "t,x1,u1,note\n0,1,2,\n1,1,234,5,", "line 3, column 5"),
    ],
)
def test_faults_are_located(load, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(TABLE.replace(old, new))


def test_line_numbers_count_titles_and_blank_rows(load):
    with pytest.raises(ValueError, match="line 7, column 4"):
        load("Title\r\n\r\n" + TABLE.replace(",7,", ",,").replace("\n", "\r\n\r\n"))


@pytest.mark.parametrize(("delimiter", "mark"), [("\t", ","), ("\t", "."), (";", ".")])
def test_a_mark_that_may_group_thousands_must_be_declared(load, delimiter, mark):
    text = f"t x1 u1\n0 1{mark}234 5\n1 987 6".replace(" ", delimiter)
    with pytest.raises(ValueError, match="line 2, column 2 .* decimal="):
        load(text)
    assert load(text, decimal=mark).x[0, 0, 0] == 1.234


def test_ten_states_are_ordered_by_number_and_v_is_optional(load):
    numbers = sorted(map(str, range(1, 12)))
    row = ",".join(numbers)
    data = load(f"t,u1,x{',x'.join(numbers)}\n0,0,{row}\n1,0,{row}", held="u")
    assert_array_equal(data.x[0, 0], np.arange(1, 12))
    assert (data.v.shape, data.held) == ((1, 2, 0), "u")


def test_columns_renames_and_leaves_out(load):
    text = TABLE.replace(LINES[0], "Run,Время,x2,x1,руль,gust")
    names = {"run": "path", "Время": "time", "x2": "x1", "x1": "x2", "руль": "U1", "gust": "v1"}
    assert_is_table(load(text, columns=names))
    assert_is_table(load(text.encode("cp1251"), columns=names, encoding="cp1251"))
    assert load(TABLE, columns={"v1": None}).v.size == 0


def test_a_misnamed_disturbance_is_not_dropped_in_silence(load):
    with pytest.warns(UserWarning, match="did not use w1"):
        load(TABLE.replace("v1", "w1"))


def test_none_leaves_out_a_name_in_any_case_but_not_in_silence(load):
    with pytest.warns(UserWarning, match="did not use v1"):
        assert load("t,x1,u1,v1,V1\n0,1,2,3,4\n1,1,2,3,4", columns={"V1": None}).v.size == 0
    for role, n in ((None, 1), ("x2", 2)):
        data = load("t,T,x1,u1\n0,20,1,2\n1,21,1,2", columns={"T": role})
        assert (data.t.tolist(), data.x.shape[2]) == ([0, 1], n)


@pytest.mark.parametrize(
    "options",
    [
        {"columns": ["t"]},
        {"columns": {"gust": "v1"}},
        {"columns": {"v1": "gust"}},
        {"held": True},
        {"decimal": ";"},
        {"decimal": ","},
        {"encoding": "nonsense"},
        {"columns": "t"},
        {"columns": {9: "v1"}},
        {"columns": {-1: "v1"}},
        {"columns": {"v1": ["v1", "v2"]}},
        {"time_format": "fortnights"},
    ],
)
def test_bad_options_are_named(load, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}[ =,]"):
        load(TABLE, **options)


@pytest.mark.parametrize(
    "log",
    [
        {"t": [0, 0.5, 1], "x": [1.5, 2, 3], "u": [0, 1, -1]},
        {"Time [s]": [0, 0.5, 1], "X [m]": [1.5, 2, 3], "U": [0, 1, -1]},
        {"t": [0, 0.5, 1], "x": [1.5, 2, 3], "u": [0, 1, -1], "v": [4, 5, 6]},
        {"t": [0, 0.5, 1], "x1": [1.5, 2, 3], "u1": [False, True, "TRUE"]},
        {"t": [0, 0.5, 1], "x1": [1.5, 2, 3], "u1": [0, 1, -1], "held": ["u", "u", "u"]},
        {"held": ["both", "", ""], "u": [True, False, True], "x": [1.5, 2, 3], "t": [0, 0.5, 1]},
    ],
)
def test_a_table_loads_as_its_columns_do(load, log):
    rows = [log, *zip(*log.values(), strict=True)]
    table = load("A title\n\n" + "\n".join(",".join(map(str, row)) for row in rows))
    u = next(values for name, values in log.items() if name[0] in "uU")
    for data in (table, load_trajectories(log)):
        assert_array_equal(data.t, [0, 0.5, 1])
        assert_array_equal(data.x.ravel(), [1.5, 2, 3])
        assert_array_equal(data.u.ravel(), [1 if cell == "TRUE" else cell for cell in u])
        assert_array_equal(data.v.ravel(), log.get("v", []))
        assert data.held == log.get("held", ["none"])[0]


def test_plain_names_displace_nothing_that_a_table_numbers_or_flags(load):
    with pytest.warns(UserWarning, match="did not use x, u, v, held;"):
        data = load("t,x,u,v,held,x1,u1\n0,1,2,3,0,4,5\n1,1,2,3,1,6,7")
    assert (data.x.ravel().tolist(), data.v.size, data.held) == ([4, 6], 0, "none")
    with pytest.warns(UserWarning, match="did not use v;"):
        assert not load("t,x1,f,v\n0,1,2,3\n1,1,2,3", columns={"f": "u"}).v.size
    with pytest.raises(ValueError, match="held must be one of .* got 'u, v'"):
        load("t,x,u,held\n0,1,2,u\n1,1,2,v")


def test_a_header_of_plain_names_is_known_above_a_faulty_row(load):
    table = "T,X,U,HELD\n0,1.5,True,u\n1,2.5,False,u\n2,3.5,True,u"
    assert load(table).held == "u"
    with pytest.raises(ValueError, match=r"line 2, column 1 \(T\) is 'n/a'"):
        load(table.replace("\n0,", "\nn/a,"))


def test_a_long_table_keeps_its_lines_and_little_of_its_text(load):
    rows = ["path,t,x1,u1", *(f"{k // 10_000},{k % 10_000},{k / 7},{k}" for k in range(20_000))]
    content = "\n".join(rows).encode()
    with peak_below(4_000_000):
        assert_array_equal(load(content).x.ravel(), np.arange(20_000) / 7)
    rows[15_001], rows[17_001] = "1,5000,?,0", "1,7000"
    with pytest.raises(ValueError, match=r"line 15002, column 3 \(x1\).*also line 17002"):
        load("\n".join(rows))
