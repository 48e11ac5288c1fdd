"""Rounding, and text that stays text."""

import math
import re
import shutil
import subprocess
from decimal import Decimal

import pytest
from hypothesis import given, settings, strategies as st

from convstudy.formulas.rounding import setting, significant, with_interval, with_margin
from convstudy.report import escaping
from convstudy.report.page import typeset
from convstudy.report.table_formats import Table
from convstudy.study.columns import Cell, Column


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.59837, 0.58512, 0.61149), "0.598 [0.585, 0.612]"),
        ((0.59837, 0.55, 0.651), "0.60 [0.55, 0.66]"),
        ((1.23456e-20, 1.2201e-20, 1.2499e-20), "1.235 [1.220, 1.250] ×10⁻²⁰"),
        ((-0.0004, -0.0503, 0.0497), "−0.0004 [−0.0503, 0.0497]"),
        ((1234.0, 900.0, 1600.0), "1.2 [0.9, 1.6] ×10³"),
        ((0.6, math.nan, math.nan), "0.600"),
        ((0.0, 0.0, 0.0), "0"),
        ((math.nan, math.nan, math.nan), "—"),
    ],
)
def test_values_are_rounded_to_their_uncertainty(numbers, text):
    assert with_interval(*numbers) == text


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.floats(-300, 250), st.floats(-14, 0), st.floats(-14, 40))
def test_the_printed_interval_holds_the_computed_one(size, below, above):
    value = 10**size
    low, high = value * (1 - 10**below), value * (1 + 10**above)
    text = with_interval(value, low, high).translate(str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789"))
    *digits, power = re.fullmatch(r"(\S+) \[(\S+), (\S+)\](?: ×10(\S+))?", text).groups("0")
    middle, start, end = (float(f"{number}e{power}") for number in digits)
    assert start <= low and high <= end and start <= middle <= end


@pytest.mark.parametrize(
    ("numbers", "keys", "text", "tex"),
    [
        ((0.01583, 0.01421, 0.01779), {}, "0.0158 ± 0.0020", "$0.0158(20)$"),
        ((0.01583, 0.011, 0.02), {}, "0.016 ± 0.005", "$0.016(5)$"),
        ((0.01583, 0.011, 0.02), {"finest": 2e-4}, "0.0158 ± 0.0048", "$0.0158(48)$"),
        ((1.583e-7, 1.421e-7, 1.779e-7), {"scientific": True}, "(1.58 ± 0.20)×10⁻⁷", r"$1.58(20)\times10^{-7}$"),
        ((1234.0, 900.0, 1600.0), {}, "(1.2 ± 0.4)×10³", r"$1.2(4)\times10^{3}$"),
        ((0.1, 0.05, 0.9), {}, "0.1 [0.0, 0.9]", "0.1 {[}0.0, 0.9{]}"),
    ],
)
def test_a_margin_stands_for_an_interval_unless_that_is_wide(numbers, keys, text, tex):
    assert (with_margin(*numbers, **keys), escaping.latex(with_margin(*numbers, **keys))) == (text, tex)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.floats(-300, 250), st.floats(-14, -0.31), st.floats(-14, -0.31))
def test_the_printed_margin_holds_the_computed_interval(size, below, above):
    value = 10**size
    low, high = value * (1 - 10**below), value * (1 + 10**above)
    tex = with_margin(value, low, high, scientific=True).tex
    digits, last, power = re.fullmatch(r"\$([\d.]+)\((\d+)\)(?:\\times10\^\{(.*)\})?\$", tex).groups("0")
    middle = Decimal(f"{digits}e{power}")
    margin = Decimal(last).scaleb(middle.as_tuple().exponent)
    assert float(middle - margin) <= low and high <= float(middle + margin)


def test_plain_numbers():
    assert [significant(v, trim=True) for v in (1e-5, 2.5e-3, 0.01, 1250, 0.9996, math.inf)] == [
        *("10⁻⁵", "2.5×10⁻³", "0.01", "1250", "1", "∞")
    ]
    assert [setting(v) for v in (0.1 + 0.2, True, [1.0, 1.5], None)] == ["0.3", "true", "[1, 1.5]", "—"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"\input{x} 5% $a_b$ & #", r"{\textbackslash}input\{x\} 5\% \$a\_b\$ \& \#"),
        ("[1]\n^^5c", r"{[}1{]} {\textasciicircum}{\textasciicircum}5c"),
        ("é 中 <", r"\'e (U+4E2D) \ensuremath{<}"),
        ("2×10³", r"$2\times10^{3}$"),
        ("a--b я", "a{-}-b (U+044F)"),
        ("a " + "x" * 45, "a " + r"\allowbreak{}".join(["x" * 20, "x" * 20, "x" * 5])),
        ("ε 10⁻³ r₁", r"\ensuremath{\varepsilon} $10^{-3}$ r$_{1}$"),
    ],
)
def test_latex_takes_text_literally(text, expected):
    assert escaping.latex(text) == expected


def test_markdown_takes_text_literally():
    assert escaping.markdown("<b>|*a*\n[x](y) $") == r"\<b\>\|\*a\* [x]\(y) \$"


@pytest.mark.parametrize(("rows", "floats"), [(2, 1), (38, 1), (96, 3)])
def test_a_table_has_a_line_for_each_row(rows, floats):
    table = Table("t", "Title", [Column("a", "a_b", [Cell("x|&")] * rows), Column("n", "n", [Cell("1", 1.0)] * rows)])
    assert table.latex().count(r"\begin{tabular}{lr}") == table.latex().count(r"\resizebox") == floats
    assert table.latex().count(r"\caption") == table.latex().count(r"\label{tab:t}") == 1
    assert table.latex().splitlines().count(r"x$|$\& & 1 \\") == rows
    assert table.markdown().splitlines()[2:5] == [r"| a\_b | n |", "| :--- | ---: |", r"| x\|\& | 1 |"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_table_of_any_characters_compiles(tmp_path):
    signs = [chr(code) for code in [*range(0x500), *range(0x2000, 0x2300), 0x4E2D, 0x1F600]]
    cells = [Cell(f"{sign}a{sign}{sign}") for sign in signs]
    table = Table("t", "".join(signs[:128]), [Column("a", "[*", cells)])
    (tmp_path / "t.tex").write_text(table.latex(), encoding="ascii")
    source = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{t}\end{document}"
    command = ["pdflatex", "-draftmode", "-halt-on-error", source]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL, check=False)
    assert done.returncode == 0, done.stdout[-500:]


def test_a_formula_is_an_image_with_its_source_or_falls_back_to_that():
    assert 'aria-label="a&lt;b"' in typeset("a<b") and "<path" in typeset("a<b")
    assert typeset(r"\nosuch{<b>}") == r"<code>\nosuch{&lt;b&gt;}</code>"
