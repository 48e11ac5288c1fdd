import contextlib
import math
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from convstudy.config.atoms_file import read_atoms
from convstudy.refusal import InputError

quick = settings(
    derandomize=True,
    max_examples=150,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],  # each example writes the file anew
)


def read(text, dim=1, encoding="utf-8", megabytes=1, **options):
    Path("atoms.csv").write_bytes(text.encode(encoding))
    return read_atoms(Path("atoms.csv"), dim, megabytes, **options)


@pytest.mark.parametrize(
    "text",
    [
        "t,x1,z\n0.25,-1.5,2\n0.5,0,0.001\n",
        "t;x1;z\n0,25;-1,5;2\n0,5;0;1,0E-03\n",
        "sep=;\nt;x1;z;\n0,25;−1,5;2;\n0,5;0;0,001;\n;;;\n",
        "t\tx1\tz\r\n0.25\t-1.5\t2\r\n0.5\t0\t.001",
        "Z,T,X\n2,0.25,-1.5\n0.001,0.5,0\n",
        "Atoms at t and x, with z,,\n\nt,x,z\n\n0.25,-1.5,2\n,,\n0.5,0,0.001\n\n",
        '"t","x1","z"\n"0,25","-1,5","2"\n"0,5","0","0,001"\n',
        " t , x_1 , z \n 0.25 , -1.5 , 2 \n 0.5 , 0 , 0.001 \n",
        "# t x z\n2.5e-01  -1.5e+00 2\n# a comment\n0.5 0 1e-3\n",
        ",time (s),x1,size\n0,0.25,-1.5,2\n1,0.5,0,0.001\n",
        "t,x1,z\n0.25,-1.5,2\nt,x1,z\n0.5,0,0.001\n",
    ],
)
def test_read_as_the_clean_file_is(text):
    table = read(text)
    assert (table.t, table.x, table.z, table.notes) == ([0.25, 0.5], [[-1.5], [0]], [2, 0.001], [])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("title\nt,x,z\n\n0.1,,2", "row 4, column x1: the cell is empty"),
        ("t,x,z\n0.1,1", "row 2, column z: the cell is empty"),
        ("t,x\n0.1,1", "row 1, column z is missing"),
        ("t,x,x1,z\n0.1,1,1,1", "row 1, column x1 appears twice"),
        ("t,x,z\n0.1,0,1\n-0.1,0,1", "row 3, column t: a time must be at least 0"),
        ("t,x,z\n0.1,nan,1", "row 2, column x1: 'nan' is not a finite number"),
        ("t,x,z\n#N/A,0,1", "row 2, column t"),
        ("t,x,z\n0.1,0,1e999", "row 2, column z"),
        ("t,x,z\n0,1,0,5,2", "row 2 has 5 cells"),
        ("t;x;z\n0,5;1;1.234", "one decimal mark"),
        ('t,x,z\n1,1,"1,234"', "decimals or thousands"),
        ("t,x1,x2,z\n0.1,0,0,1", "set dim"),
        ("t,x,y,z\n0.1,0,0,1", "column y looks like a coordinate"),
        ("0.1,0,1", "no header row"),
        ("PK\x03\x04", "not a text file"),
    ],
)
def test_refused_with_row_and_column(text, said):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert said in str(refusal.value)


@pytest.mark.parametrize("size", ["1,234.5", "1.234,5", "1\xa0234,5"])
def test_thousands_before_decimals_have_one_reading(size):
    assert read(f"t;x;z\n1;0;{size}").z == [1234.5]


def test_an_unused_column_is_mentioned():
    assert "'label'" in read("t,x,z,label\n0.1,0,1,first").notes[0]


def test_a_stationary_equation_has_a_past():
    assert read("t,x,z\n-2,0,1", negative_times=True).t == [-2]


def test_a_file_above_the_limit_is_refused_with_the_key_that_raises_it():
    with pytest.raises(InputError, match=r"limits\.file_size"):
        read("t,x,z\n" + "0.1,0,1\n" * 200, megabytes=0.001)


@quick
@given(st.data(), st.integers(1, 3), st.sampled_from(",;\t| "), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_any_table_reads_back_exactly(data, dim, delimiter, encoding):
    number = st.floats(allow_nan=False, allow_infinity=False)
    rows = data.draw(st.lists(st.tuples(st.floats(0, 10), *[number] * (dim + 1)), min_size=1, max_size=5))
    order = data.draw(st.permutations(range(dim + 2)))
    mark = data.draw(st.sampled_from(".,")) if delimiter == ";" else "."
    header = ["t", *(f"X{axis + 1}" for axis in range(dim)), "z"]
    cells = [header, *([repr(value).replace(".", mark) for value in row] for row in rows)]
    text = data.draw(st.sampled_from(["\n", "\r\n", "\n\n"])).join(
        delimiter.join(row[column] for column in order) for row in cells
    )
    table = read(text, dim, encoding)
    assert [(t, *x, z) for t, x, z in zip(table.t, table.x, table.z, strict=True)] == rows


@quick
@given(st.sampled_from(["t,x,z\n", "t;x;z\n", "t x z\n", ""]), st.text('0123.,;-e"\n\t txz#', max_size=30))
def test_any_text_gives_valid_atoms_or_a_refusal(header, body):
    with contextlib.suppress(InputError):
        table = read(header + body)
        assert all(t >= 0 and math.isfinite(x + z) for t, (x,), z in zip(table.t, table.x, table.z, strict=True))
