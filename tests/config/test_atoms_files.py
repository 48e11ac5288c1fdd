import contextlib
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings, strategies as st

import convstudy as cs
from convstudy.config.atoms_file.reading import read_atoms
from convstudy.refusal import InputError

quick = settings(
    derandomize=True,
    max_examples=150,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],  # each example writes the file anew
)
ATOMS = [[0.25, -1.5, 2], [0.5, 0, 0.001]]
THREE = np.array([[0.15, 0.4, 1.25], [0.35, -0.7, 2.5], [0.8, 0.1, 0.75]])
AT_A_POINT = "sigma=linear observe.t=1 observe.x=0"


def read(content, dim=1, encoding="utf-8", limits=None, **options):
    Path("atoms.csv").write_bytes(content.encode(encoding) if isinstance(content, str) else content)
    return read_atoms(Path("atoms.csv"), dim, limits or cs.Limits(), **options)


def saved(save, *arrays, **named):
    save(buffer := io.BytesIO(), *arrays, **named)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "t,x1,z\n0.25,-1.5,2\n0.5,0,0.001\n\n",
        "t;x1;z\n0,25;-1,5;2\n0,5;0;1,0E-03\n",
        "t;x1;z\n0,25;−1,5;2;\n0,5;0;0,001;\n",
        "t x z\n0,25 -1,5 2\n0,5 0 0,001\n",
        "t,x,z\n0.25 -1.5 2\n0.5 0 1e-3\n",
        "t,x,z\n0.25,-1.5,2,\n0.5,0,0.001\n",
        "t\tx1\tz\r\n0.25\t-1.5\t2\r\n0.5\t0\t.001",
        "Z,T,X\n2,0.25,-1.5\n0.001,0.5,0\n",
        '"t","x.1","z"\n"0,25","-1,5","2"\n"0,5","0","0,001"\n',
        " t , x_1 , z \n 0.25 , -1.5 , 2 \n 0.5 , 0 , 0.001 \n",
        "# t x z\n2.5e-01  -1.5e+00 2\n0.5 0 1D-3\n",
        "# t, x, z\n0.25 -1.5 2\n0.5 0 1e-3\n",
        "# t x z\n0.25,-1.5,2\n0.5,0,1e-3\n",
        "# columns: t x z\n0.25 -1.5 2\n0.5 0 1e-3\n",
        "% t (s)  x [m]  z\n0.25 -1.5 2\n0.5 0 1e-3\n",
        "%t,x,z\n0.25,-1.5,2\n0.5,0,1e-3\n",
    ],
)
def test_read_as_the_clean_file_is(text):
    table = read(text)
    assert (table.values.tolist(), table.notes) == (ATOMS, [])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("sep=;\nt;x1;z\n0,25;-1,5;2\n0,5;0;0,001\n;;;\n", "row 1 (above the header); row 5 (empty)"),
        ("Atoms at t and x, with z,,\n\nt,x,z\n\n0.25,-1.5,2\n,,\n0.5,0,0.001\n", "rows 2, 4, 6 (empty)"),
        ("# t x z\n0.25 -1.5 2\n# 0.3 0 1\n0.5 0 1e-3\n", "row 3 (comment)"),
        ("# a comment\n" * 64 + "t,x,z\n0.25,-1.5,2\n0.5,0,0.001", "rows 1 to 64 (comment)"),
        ("# t x z\nz,t,x\n2,0.25,-1.5\n0.001,0.5,0\n", "row 1 (comment)"),
        (",time (s),x1,size\n0,0.25,-1.5,2\n1,0.5,0,0.001\n", "column '1'"),
        ("t,x1,z\n0.25,-1.5,2\nt,x1,z\n0.5,0,0.001\n", "row 3 (the header again)"),
        ("# t (s)  x  z  depth\n0.25 -1.5 2 7\n0.5 0 0.001 8\n", "'depth'"),
        ('"t" "x" "z"\n"1" 0.25 -1.5 2\n"2" 0.5 0 0.001\n', "row's name"),
        ('"id" "t" "x" "z"\n"1" 7 0.25 -1.5 2\n"2" 8 0.5 0 0.001\n', "row's name"),
        ("t x z\nfirst 0.25 -1.5 2\nsecond 0.5 0 0.001\n", "row's name"),
        ("#,t,x,z\n1,0.25,-1.5,2\n2,0.5,0,0.001\n", "column '1'"),
        ("id,t,x,z\n1,0.25,-1.5,2\n#2,0.3,0,1\n3,0.5,0,0.001\n", "row 3 (comment)"),
        ("t x z\n0.25 -1.5 2 # seen 3 times\n0.5 0 0.001\n", "row 2 (only the comment at its end)"),
    ],
)
def test_what_is_no_atom_is_in_a_notice(text, said):
    table = read(text)
    assert table.values.tolist() == ATOMS
    assert said in " ".join(table.notes)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("title\nt,x,z\n\n0.1,,2", "row 4, column x1: the cell is empty"),
        ("t,x,z\n0.1,1", "row 2 has 2 cells"),
        ("t,x\n0.1,1", "column z is missing"),
        ("t,x,x1,z\n0.1,1,1,1", "column x1 appears twice"),
        ("t,x,z\n0.1,0,1\n-0.1,0,1", "row 3, column t: a time must be at least 0"),
        ("t,x,z\n0.1,nan,1", "row 2, column x1: 'nan' is not a finite number"),
        ("t,x,z\n#N/A,0,1", "row 2, column t"),
        ("t,x,z\n0.1,0,1e999", "row 2, column z"),
        ("t,x,z\n2024-01-31,0,1", "For a date"),
        ("t,x,z\n0,1,0,5,2", "row 2 has 5 cells"),
        ("t,x,z,place\n0.1,0,1,north\n0,5,1,2,", "row 3 has 5 cells"),
        ("t x z\n1 0.1 0 1\n2 0.2 0 1", "row numbers"),
        ('"t" "x" "z"\n"1" 0.1 0 1\n0.2 0 1', "row 3 has 3 cells"),
        ("depth  t     x     z     err\n7      0.15  0.4   1.25  0.1\n       0.35  0.7   2.5   0.2", "row 3 has 4"),
        ("t,x,z,depth\n0.1,0,1,7\n0.2,1,8", "row 3 has 3 cells"),
        ('t,x,z,place\n0.1,0,1,"north ridge\n0.2,0,1,south\n0.3,0,1,east', "row 2 opens a quote"),
        ('t,x,z,place\n0.1,0,1,"north ridge\n0.2,0,1,south"\n0.3,0,1,east', "row 2 opens a quote"),
        ('t,x,z,place\n0.1,0,1,"north ridge', "row 2 opens a quote"),
        ("t,x,z\n0.1,0,1\nx,t,z\n0.2,0.3,1", "row 3 is a header with other columns"),
        ("# t x z\n0.1 0 1\n# x t z\n0.2 0.3 1", "row 3 is a header with other columns"),
        ("0.1,0,1\nt,x,z\n0.2,0,1", "row 1 looks like an atom"),
        ("id,t,x,z\na,0.1,0,1\nTotal,0.1,0,1", "row 3 starts with 'Total'"),
        ("t;x;z\n0,5;1;1.234", "one decimal mark"),
        ('t,x,z\n1,1,"1,234"', "decimals or thousands"),
        ("t,x1,x2,z\n0.1,0,0,1", "set dim"),
        ("t,x,y,z\n0.1,0,0,1", "column y looks like a coordinate"),
        ("time,lon,magnitude\n0.1,0,1", "The columns are time, lon, magnitude"),
        ("0.1,0,1", "atoms.columns='{t: 1, x1: 2, z: 3}'"),
        ("event id  t  x  z\n7 0.25 -1.5 2\n8 0.5 0 0.001\n", "row 2 has 4 cells"),
        ("id,t,x,z\n#1,0.25,-1.5,2\n#2,0.5,0,0.001\n", "remove the #"),
        ('t,x,z,place\n0.25,-1.5,2,"north\nridge"\n0.5,0,0.001,"a, b"\n', "row 2 opens a quote"),
        ("t,x,z,place\n0.25,-1.5,2,north\n0.5,0,0.001\n", "row 3 has 3 cells"),
        ("t,x,z,comment\n0.25,-1.5,2\n0.5,0,0.001\n", "row 2 has 3 cells"),
        ("t,x,z,depth\n0.25,-1.5,2,7,\n0.5,0,0.001,8,\n", "row 2 has 5 cells"),
        ("t x z place\n0.25 -1.5 2 north ridge\n0.5 0 0.001 south\n", "row 2 has 5 cells"),
        ("", "no header row"),
    ],
)
def test_refused_with_row_and_column(text, said):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert said in str(refusal.value)


@pytest.mark.parametrize("size", ["1,234.5", "1.234,5", "1\xa0234,5"])
def test_a_thousands_separator_is_refused(size):
    with pytest.raises(InputError, match=r"row 2, column z.*thousands separator"):
        read(f"t;x;z\n1;0;{size}")


def test_a_stationary_equation_has_a_past():
    assert read("t,x,z\n-2,0,1", negative_times=True).values.tolist() == [[-2, 0, 1]]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Lon (deg),Time,z,magnitude\n-1.5,0.25,9,2\n0,0.5,9,0.001", {"x1": "lon", "z": "magnitude"}),
        ('"X","t","x","z"\n1,0.25,-1.5,2\n2,0.5,0,0.001', {"x": "x"}),
        ("t,x,y,z\n0.25,9,-1.5,2\n0.5,9,0,0.001", {"x1": "y"}),
        ("t,x,z\n-1.5,0.25,2\n0,0.5,0.001", {"t": "x", "x1": "t"}),
        ("origin time;lon;m\n0,25;-1,5;2\n0,5;0;0,001", {"t": "origin time", "x1": "2", "z": "m"}),
        ("-1.5,7,0.25,2\n0,8,0.5,0.001", {"t": "3", "x1": "1", "z": "4"}),
        ("   2.5000000e-01  -1.5000000e+00   2\n   0.5 0 1e-3", {"t": "1", "x1": "2", "z": "3"}),
        ("a,b,c\n0.25,-1.5,2\n0.5,0,0.001", {"t": "1", "x1": "2", "z": "3"}),
        (saved(np.save, np.array(ATOMS)[:, ::-1]), {"t": "3", "x1": "2", "z": "1"}),
        (saved(np.savez, when=[0.25, 0.5], lon=[-1.5, 0], z=[2, 0.001]), {"t": "when", "x1": "lon"}),
    ],
)
def test_a_catalogue_keeps_its_own_names(text, columns):
    assert read(text, columns=columns).values.tolist() == ATOMS


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"z": "magnitude"}, "column magnitude is missing"),
        ({"x2": "x"}, "Set dim"),
        ({"time": "t", "lon": "x1"}, "write ours first"),
        ({"t": "x", "x1": "x"}, "one column twice"),
        ({"t": "1", "x1": "2", "z": "4"}, "column 4 is missing"),
    ],
)
def test_columns_that_cannot_be_found(columns, said):
    with pytest.raises(InputError, match=said):
        read("t,x,z\n0.1,0,1", columns=columns)


PLANE = np.array([[0.25, -1.5, 3, 2], [0.5, 0, 4, 0.001]])
RECORDS = np.rec.fromarrays(PLANE.T, names="time,x1,x2,z")


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (saved(np.save, PLANE), "read as t, x1, x2, z"),
        (saved(np.save, np.asfortranarray(PLANE).astype(">f8")), "read as t, x1, x2, z"),
        (saved(np.savez, PLANE), "read as t, x1, x2, z"),
        (saved(np.save, RECORDS), ""),
        (saved(np.savez_compressed, t=PLANE[:, 0], x=PLANE[:, 1:3], z=PLANE[:, 3:]), ""),
        (saved(np.savez, seed=1, **{name: RECORDS[name] for name in RECORDS.dtype.names}), "'seed'"),
        (gzip.compress(b"t,x1,x2,z\n0.25,-1.5,3,2\n0.5,0,4,0.001\n"), ""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_arrays_and_packed_text(content, said):
    table = read(content, dim=2)
    assert table.values.tolist() == PLANE.tolist()
    assert said in " ".join(table.notes) if said else not table.notes


def spreadsheet():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (saved(np.save, np.zeros((3, 5))), "Transpose it"),
        (saved(np.save, np.array([[0.1, np.nan, 1]])), "row 1, column x1"),
        (saved(np.save, np.array([[0.1, 0, 1], [-1, 0, 1]])), "row 2, column t"),
        (saved(np.save, np.array([[0.1, 0, 1]], dtype=object)), "Python objects"),
        (saved(np.save, THREE + 0j), "complex"),
        (saved(np.save, THREE)[:-8], "cut short"),
        (saved(np.save, THREE).replace(b"(3, 3), }        ", b"(999999999, 3), }"), "cut short"),
        (saved(np.savez, t=[0.1], x=[0, 1], z=[1]), "one length"),
        (saved(np.savez, t=np.array(["2024-01-01"], "M8[D]"), x=[0], z=[1]), "dates"),
        (saved(np.savez, THREE[:, 0], THREE[:, 1], THREE[:, 2]), "arr_0, arr_1, arr_2"),
        (saved(np.savez, t=[0.1], x=[0], z=[1])[:-30], "cut short"),
        (gzip.compress(b"t,x,z\n0.1,0,1\n")[:-5], "cut short"),
        (spreadsheet(), "as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_arrays(content, said):
    with pytest.raises(InputError, match=said):
        read(content)


@pytest.mark.parametrize(
    "content",
    ["t,x,z\n" + "0.1,0,1\n" * 20_000, gzip.compress(b"0" * 10**6), saved(np.savez_compressed, np.zeros((9999, 3)))],
    ids=["text", "gzip", "npz"],
)
@pytest.mark.parametrize(("key", "value"), [("file_size", 0.01), ("memory", 0.01)])
def test_a_file_above_a_limit_is_refused_with_the_key_that_raises_it(content, key, value):
    with pytest.raises(InputError, match=rf"limits\.{key}"):
        read(content, limits=cs.Limits(**{key: value}))


@pytest.mark.parametrize(
    "t",
    [
        np.ma.array([0.1, 0.2], mask=[False, True]),
        [0.1, np.ma.masked],
        np.array(["2024-01-01", "2024-01-02"], "M8[D]"),
        np.array([1, 2], "m8[s]"),
        [0.1, np.timedelta64(1, "D")],
        pd.Series(pd.to_datetime(["2024-01-01", "2024-01-02"])),
        pd.Series(pd.to_datetime(["2024-01-01", "2024-01-02"], utc=True)),
        pd.to_timedelta([1, 2], unit="D"),
    ],
)
def test_masked_values_and_dates_are_no_numbers(t):
    equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    solution = cs.solve(equation, cs.Atoms([0.1], [0], [1]))
    for use in (lambda: cs.Atoms(t, [0, 0], [1, 1]), lambda: solution(t, 0), lambda: cs.Study(equation, observe_t=t)):
        with pytest.raises(InputError, match=r"masked values|dates"):
            use()


def test_a_masked_array_with_nothing_masked_is_its_values():
    assert cs.Atoms(np.ma.array([0.1]), [0], [1]).t.tolist() == [0.1]
    with pytest.raises(InputError, match="masked"):
        cs.Atoms([0.1], [np.ma.array([0, 1], mask=[True, False])], [1])


def value_at_the_point(atoms):
    """Y(1, 0) for σ = y, by the recursion written out."""
    points, ys = [*atoms[:, :2], (1, 0)], []
    for t, x in points:
        effects = [
            np.exp(-((x - y) ** 2) / (4 * (t - s))) / np.sqrt(4 * np.pi * (t - s)) * z for s, y, z in atoms[: len(ys)]
        ]
        ys.append(1 + np.dot(effects, ys))
    return ys[-1]


@pytest.mark.parametrize(
    "keys",
    [
        "atoms_file=data/a.csv.gz 'atoms.columns={x1: lon, z: mag}'",
        "atoms_file=data/a.csv.gz atoms.columns=x1:lon atoms.columns=z:mag",  # as bash expands {x1:lon,z:mag}
        "--config data/c.yaml atoms.columns.z=mag",
    ],
)
def test_a_catalogue_from_the_command_line(convstudy, keys):
    Path("data").mkdir()
    pd.DataFrame(THREE, columns=["Time", "lon", "mag"]).assign(depth=7).to_csv("data/a.csv.gz", index=False)
    Path("data/c.yaml").write_text("atoms_file: a.csv.gz\natoms:\n  columns: {x1: lon, z: depth}\n")
    ended = convstudy(f"simulate {keys} {AT_A_POINT} out=o")
    assert pd.read_csv("o/path.csv").y[0] == pytest.approx(value_at_the_point(THREE), rel=1e-12)
    assert value_at_the_point(THREE) == pytest.approx(3.283872, abs=5e-7)
    assert "'depth'" in ended.err
    assert "z: mag" in convstudy(f"simulate {keys} --cfg job").out


def test_a_missing_file_is_sought_beside_its_config_too(convstudy):
    Path("data").mkdir()
    Path("data/c.yaml").write_text("atoms_file: a.csv\n")
    said = convstudy("simulate --config data/c.yaml", status=2).err
    assert f"{Path.cwd()} and in {Path.cwd() / 'data'}" in said
    for file, size in (("a.csv", 1), ("data/a.csv", 2)):
        Path(file).write_text(f"t,x,z\n0.5,0,{size}\n")
    assert "not data/a.csv beside the config" in convstudy(f"simulate --config data/c.yaml {AT_A_POINT} out=o").err
    assert pd.read_csv("o/atoms.csv").z.tolist() == [1]


WORDS = ["north", "south ridge", "a, b", "M 4.5", "it's", "é", ""]


@st.composite
def tables(draw):
    """Random atoms, and the cells of a table of them in a random dialect, with the delimiter and the header's line."""
    dim, count = draw(st.integers(1, 3)), draw(st.integers(1, 5))
    number = st.floats(-1e6, 1e6) | st.integers(-9, 9) | st.floats(allow_nan=False, allow_infinity=False)
    atoms = draw(st.lists(st.tuples(st.floats(0, 10), *[number] * (dim + 1)), min_size=count, max_size=count))
    delimiter = draw(st.sampled_from(",;\t| "))
    mark, unit = draw(st.sampled_from(".,")) if delimiter == ";" else ".", draw(st.sampled_from(["", " (m)", "[s]"]))
    names = ["t", *(f"X{axis + 1}" for axis in range(dim)), "z"]
    columns = [[name + unit, *(repr(atom[k]).replace(".", mark) for atom in atoms)] for k, name in enumerate(names)]
    if draw(st.booleans()):
        columns.append(["depth", *(str(draw(st.integers(0, 99))) for _ in atoms)])
    if draw(st.booleans()):
        words = [draw(st.sampled_from(WORDS)) for _ in atoms]
        columns.append(["place", *(word if word.isalpha() else f'"{word}"' for word in words)])
    header, *rows = map(list, zip(*draw(st.permutations(columns)), strict=True))
    style = draw(st.sampled_from(["plain", "numpy", "r", "pandas"] if delimiter != " " else ["plain", "numpy", "r"]))
    if style == "r":
        header, rows = [f'"{name}"' for name in header], [[f'"{k + 1}"', *row] for k, row in enumerate(rows)]
    if style == "pandas":
        header, rows = ["", *header], [[str(k), *row] for k, row in enumerate(rows)]
    line = (
        "# " + draw(st.sampled_from([delimiter, ", ", " "])).join(header)
        if style == "numpy"
        else delimiter.join(header)
    )
    return dim, [list(map(float, atom)) for atom in atoms], delimiter, line, rows


@quick
@given(tables(), st.data())
def test_a_table_in_any_dialect_reads_back_exactly(table, data):
    dim, atoms, delimiter, header, rows = table
    lines = [header, *map(delimiter.join, rows)]
    lines.insert(data.draw(st.integers(0, len(lines))), data.draw(st.sampled_from(["", '# 1, 2, "3'])))
    text = data.draw(st.sampled_from(["", "A title\n"])) + data.draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
    content = text.encode(data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    assert read(gzip.compress(content) if data.draw(st.booleans()) else content, dim).values.tolist() == atoms


DAMAGES = {
    "a cell is lost": lambda cell, delimiter: [],
    "a cell is blank": lambda cell, delimiter: [""],
    "a cell is doubled": lambda cell, delimiter: [cell, cell],
    "a number slips in": lambda cell, delimiter: [cell, "5"],
    "a word slips in": lambda cell, delimiter: ["word", cell],
    "a quote opens": lambda cell, delimiter: ['"' + cell],
    "a value is missing": lambda cell, delimiter: ["NA"],
    "a number is split": lambda cell, delimiter: cell.split("."),
    "a line breaks": lambda cell, delimiter: [cell + "\n"],
}


@settings(quick, max_examples=400)
@given(tables(), st.sampled_from(list(DAMAGES)), st.data())
def test_a_damaged_table_gives_the_same_atoms_or_a_refusal(table, damage, data):
    dim, atoms, delimiter, header, rows = table
    # R's only row, less a cell, is a sound row of another table, whose first column holds quoted numbers.
    loses = damage == "a cell is lost" or (damage == "a cell is blank" and delimiter.isspace())
    assume(not (loses and len(rows) == 1 and rows[0][0] == '"1"'))
    row = rows[data.draw(st.integers(0, len(rows) - 1))]
    place = data.draw(st.integers(0, len(row) - 1))
    row[place : place + 1] = DAMAGES[damage](row[place], delimiter)
    with contextlib.suppress(InputError):
        assert read("\n".join([header, *map(delimiter.join, rows)]), dim).values.tolist() == atoms


@quick
@given(st.sampled_from(["t,x,z\n", "t;x;z\n", "t x z\n", ""]), st.text('0123.,;-e"\n\t txz#%(', max_size=30))
def test_any_text_gives_valid_atoms_or_a_refusal(header, body):
    with contextlib.suppress(InputError):
        values = read(header + body).values
        assert np.isfinite(values).all() and (values[:, 0] >= 0).all()


ROWS = [[0.25, 0.5, 2.0], [0.5, -0.25, 3.0]]


def by_numbers(text, *numbers):
    Path("a.csv").write_text(text)
    return read_atoms(Path("a.csv"), 1, cs.Limits(), dict(zip(("t", "x1", "z"), map(str, numbers), strict=True)))


@pytest.mark.parametrize("index", [False, True])
def test_the_header_that_pandas_makes_up_is_no_atom(index):
    table = by_numbers(pd.DataFrame(ROWS).to_csv(index=index), *range(1 + index, 4 + index))
    assert table.values.tolist() == ROWS
    assert "row 1 (the header 0, 1, 2" in " ".join(table.notes)


def test_numbers_count_the_columns_of_rs_header():
    assert by_numbers('"a" "b" "c"\n"1" 0.25 0.5 2\n"2" 0.5 -0.25 3\n', 1, 2, 3).values.tolist() == ROWS


def test_an_empty_last_cell_and_a_block_of_parameters():
    text = pd.DataFrame(ROWS, columns=["t", "x", "z"]).assign(depth=[1, None]).to_csv(sep="\t", index=False)
    assert read(text).values.tolist() == ROWS
    assert read("seed,1,\ndim,1,\nt,x,z\n0.25,0.5,2\n0.5,-0.25,3\n").values.tolist() == ROWS


def test_row_numbers_with_an_empty_last_column_do_not_shift_the_others():
    with pytest.raises(InputError, match="row 2 has 5 cells, where the table has 4"):
        read("t,x,z,note\n1,0.25,0.5,2,\n2,0.5,-0.25,3,\n")


def test_what_would_swell_in_memory_is_refused():
    with pytest.raises(InputError, match="row 2 has more than 1,000,000 characters"):
        read("t,x,z\n" + "1," * 600_000)
    np.savez("a.npz", **dict.fromkeys("txz", np.ones(100_000, np.int8)))
    with pytest.raises(InputError, match=r"2.4 MB as floats.*limits.file_size"):
        read_atoms(Path("a.npz"), 1, cs.Limits(file_size=1))
