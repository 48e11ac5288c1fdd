"""The convergence table, in LaTeX, in Markdown, on the page and in the terminal."""

import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from made_up import AWKWARD_NAME, grid_of_studies, made_up, partly_measured, spoilt
from study_cases import DEFAULT, heat, run

import convstudy as cs
from convstudy.cli.terminal import say
from convstudy.report.merged import gather
from convstudy.report.page import sweep_page
from convstudy.report.tables import study_tables, sweep_tables

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
STORED = Path(__file__).parents[1] / "storage" / "formats"
_PLAIN = str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")


@pytest.fixture(scope="module")
def joint():
    """The paper's sweep, with few paths."""
    study = cs.Study(DEFAULT, levels=cs.Levels(n=[2, 3, 4, 5], radius="n", eps="n**-2"), p=[1, 1.5], samples=200)
    return cs.sweep(study, {"dim": [1, 2], "levels.eps": ["n**-2", "n**-3"]}, workers=1)


def number(text):
    """The value that a reader sees in a cell."""
    text = text.translate(_PLAIN)
    if re.fullmatch(r"1/\d+", text):
        return 1 / int(text[2:])
    power = re.search(r"×10(-?\d+)", text)
    return float(re.search(r"-?[\d.]+", text)[0]) * 10.0 ** int(power[1] if power else 0)


def printed(result):
    """The columns of the first table in the terminal, and the line of its rate."""
    lines = str(result).split("\n\n")[0].replace("  10⁻", "  1×10⁻").splitlines()
    head, *rows, rate = (re.split(r" {2,}", line.strip()) for line in lines[1:] if " to the " not in line)
    return dict(zip(head, zip(*rows, strict=True), strict=True)), rate[1]


def compiled(folder, *tables):
    """The number of pages. Nothing may be too wide or too high for its page."""
    (folder / "t.tex").write_text("".join(it.for_print().latex(str(k)) for k, it in enumerate(tables)), "ascii")
    source = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{t}\end{document}"
    command = ["pdflatex", "-halt-on-error", source]
    done = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL, text=True, check=False)
    assert done.returncode == 0 and not re.search(r"too large|Overfull \\vbox", done.stdout), done.stdout[-900:]
    return int(re.search(r"\((\d+) pages?", done.stdout)[1])


def random_study(seed):
    """A study, the heading of its level, and the coordinate u of its law exp(−r·u)."""
    random = np.random.default_rng(seed)
    keys = {"p": float(random.choice([1, 1.5])), "samples": int(random.choice([200, 1000])), "seed": seed}
    equation = heat(alpha=random.uniform(0.1, 0.6), c=0.3, sigma=1.0)
    if seed % 4 == 0:
        levels = {"eps": np.round(0.2 / np.cumprod(random.uniform(2, 5, 4)), 5), "radius": 2}
        return run(equation, levels=levels, **keys), "ε", lambda eps: -np.log(eps)
    if seed % 4 == 1:
        levels = {"radius": np.round(1.5 + np.cumsum(random.uniform(0.5, 1.5, 4)), 1), "eps": 0.05}
        return run(equation, levels=levels, **keys), "radius", np.square
    if seed % 4 == 2:
        equation, levels = cs.Equation(cs.HeatKernel(), cs.Gamma(), cs.Constant()), {"n": [6, 9, 14, 20], "radius": 2}
        return run(equation, cs.Bondesson(), levels=levels, **keys), "N", lambda n: n
    equation = cs.Equation(cs.HeatKernel(boundary="periodic"), cs.Gamma(), cs.Constant())
    return run(equation, levels={"cells": [4, 8, 16]}, method="spectral", **keys), "h", lambda h: -np.log(h)


@pytest.mark.parametrize("seed", range(8))
def test_the_printed_rate_and_orders_follow_from_the_printed_numbers(seed):
    result, level, coordinate = random_study(seed)
    columns, line = printed(result)
    cells = columns.get("step_error") or columns["error"]
    u, logs = coordinate(np.array(list(map(number, columns[level])))), np.log(list(map(number, cells)))
    fitted = np.array(["†" not in cell for cell in cells])
    rate, low, high = map(float, re.match(r"r = (\S+) \[(\S+), (\S+)\]", line).groups())
    assert -np.polyfit(u[fitted], logs[fitted], 1)[0] == pytest.approx(rate, abs=(high - low) / 6)
    assert -np.diff(logs) / np.diff(u) == pytest.approx(list(map(number, columns["order"][1:])), rel=0.05)
    assert fitted.tolist() == result.errors["in_fit"].tolist()
    assert [
        cell.text for column in study_tables(result)[0].columns if column.key == "order" for cell in column.cells
    ] == [*columns["order"]]


@pytest.mark.parametrize(
    ("levels", "step"),
    [
        ({"eps": [0.1, 0.05, 0.005], "radius": 2}, "ε′ = ε/2"),
        ({"radius": [2, 4, 4.5], "eps": 0.1}, "radius′ = radius + 0.5"),
        ({"n": [2, 3, 4], "radius": "n", "eps": "n**-2"}, "N′ = 1.3333 N"),
    ],
)
def test_the_next_finer_level_is_named(levels, step):
    result = run(DEFAULT, levels=levels, p=1, samples=20)
    assert step in str(result) and f"next finer level ({step})" in study_tables(result)[0].for_print().note


def test_a_reference_off_the_sequence_is_named_in_full():
    levels = {"n": [2, 3], "radius": "n", "eps": "n**-2"}
    assert "Reference: N = 4.5." in str(run(DEFAULT, levels=levels, p=1, samples=20))
    assert "Reference: N = 4.5, ε = 0.01." in str(run(DEFAULT, levels=levels, reference={"eps": 0.01}, p=1, samples=20))


@pytest.mark.parametrize(("boundary", "extent"), [("periodic", (0, 1)), ("dirichlet", (-1, 2))])
def test_a_grid_has_its_spacings_and_its_error_once(boundary, extent):
    equation = cs.Equation(cs.HeatKernel(boundary=boundary, extent=extent), cs.Gamma(), horizon=0.5)
    result = run(equation, levels={"cells": [4, 8], "eps": 0.1}, method="finite_difference", p=2, samples=20)
    columns, _ = printed(result)
    assert list(columns) == ["cells", "h", "steps", "Δt", "error", "order"]
    grids = [cs.Grid(equation, cs.Level(cells=row.cells, steps=row.steps)) for row in result.errors.itertuples()]
    assert list(map(number, columns["h"])) == pytest.approx([grid.h for grid in grids], rel=1e-4)
    assert list(map(number, columns["Δt"])) == pytest.approx([grid.dt for grid in grids], rel=1e-4)
    assert r"$\Delta t$ & $\|Y-Y_{h}\|$ & Order \\" in study_tables(result)[0].for_print().latex()


def test_many_steps_are_written_as_a_whole_number():
    equation, levels = cs.Equation(cs.HeatKernel(boundary="periodic"), cs.Gamma()), {"cells": [4, 8], "steps": 2**18}
    result = run(equation, levels=levels | {"eps": 0.1}, method="spectral", p=2, samples=20)
    assert list(printed(result)[0]["steps"]) == ["262144", "262144"]


def test_flagged_levels_and_those_outside_the_fit_are_marked():
    table = study_tables(partly_measured(p=[1.0]))[0].for_print()
    steps = next(column for column in table.columns if column.key == "step_error")
    assert [cell.text.endswith("†") for cell in steps.cells] == [True, False, True, True]
    assert [cell.text for cell in steps.cells[2:]] == ["heavy tail†", "0†"]
    assert "†Not in the fit. Heavy tail: a few paths carry the whole mean." in table.note
    assert "†" not in study_tables(made_up())[0].for_print().markdown()


def test_a_joint_study_compares_its_terms_and_not_their_sum(joint):
    result = joint.results[1]
    convergence, rates, *_, terms = (table.for_print() for table in study_tables(result))
    foot = dict(convergence.blocks[0].foot)
    for row in result.term_rates.query("p == 1").itertuples():
        rate, theory, constant = map(number, re.split(r", theory |, C = ", foot[row.term]))
        assert [rate, theory, constant] == pytest.approx([row.rate, row.theory_rate, row.constant], rel=0.02)
    assert number(foot["sum"]) == pytest.approx(result.rates.rate[0], abs=0.01) and "theory" not in foot["sum"]
    assert [(row[0].text, row[1].text) for row in rates.rows] == [
        (p, it) for p in ("1", "1.5") for it in ("r2+r3", "r1")
    ]

    columns = {column.key: [cell.text for cell in column.cells] for column in terms.columns}
    own = [k for k in range(8) if columns["term"][k] == "r1" and columns["in_fit"][k] == "yes"]
    radii, steps = (np.array([number(columns[key][k]) for k in own]) for key in ("radius", "step_error"))
    assert -np.polyfit(radii**2, np.log(steps), 1)[0] == pytest.approx(number(foot["r1"]), abs=1e-3)


def test_latex_has_typeset_formulas_and_no_verdict_unless_asked(joint):
    tables = [*sweep_tables(joint.stacked), *study_tables(joint.results[0]), *study_tables(cs.load(STORED / "2"))]
    for table in tables:
        assert not re.search(
            r"\*|\de-|\beps\b|\bn\b|U\+|Verdict|Work rate|the same fit to the bound", table.for_print().latex()
        )
    assert all("$N^{-2}$" in table.for_print().latex() for table in tables[:2])
    assert "Verdict" in tables[1].for_print().markdown()
    assert r"Term & Rate $r$ & Verdict & Work rate \\" in tables[1].for_print(["rate", "verdict", "work_rate"]).latex()

    small = run(DEFAULT, levels={"eps": [0.1, 0.01], "radius": 0.01}, reference={"eps": 1e-6}, p=1, samples=10)
    convergence, _, errors, _ = (table.for_print().latex() for table in study_tables(small))
    assert all(r"$\varepsilon$~=~$10^{-6}$" in text.replace(" = ", "~=~") for text in (convergence, errors))


def test_swept_values_are_typeset_and_names_stay_text():
    labels = [{"levels.mesh": mesh, "sigma.expr": "y**2/2", "name": f"1e-06 n**{mesh}"} for mesh in (1e-6, 0.5)]
    for table in sweep_tables(gather([made_up(), made_up()], labels)):
        text = table.for_print().latex()
        assert all(part in text for part in ("$10^{-6}$", r"$\frac{y^{2}}{2}$", "1e-06 n{*}{*}0.5"))


@pytest.mark.parametrize("name", ["total_error", "order", "atoms", "r1", "bound", "constant", "in_fit"])
def test_a_sweep_shows_the_level_columns_that_are_asked_for(joint, name):
    asked = ["dim", "rate", name]
    table = sweep_tables(joint.restyle(columns=asked).stacked)[0].for_print(asked)
    assert [column.key for column in table.columns] == ["n", "dim", name]
    if name != "in_fit":
        shown = [math.nan if cell.text == "—" else number(cell.text) for cell in table.columns[-1].cells]
        assert shown == pytest.approx(joint.errors[name].tolist(), rel=0.15, nan_ok=True)


@needs_latex
def test_the_papers_sweep_takes_one_float_with_its_two_p_side_by_side(joint, tmp_path):
    table = sweep_tables(joint.stacked)[0]
    text = table.for_print().latex()
    assert compiled(tmp_path, table) == text.count(r"\begin{table}") == 1
    row = [line for line in text.splitlines() if line.startswith("3 &")][-1].split(" & ")
    totals = joint.results[-1].errors.query("n == 3")["total_error"]
    assert [number(row[1]), number(row[5])] == pytest.approx(totals.tolist(), abs=1e-3)


@needs_latex
def test_long_and_odd_tables_stay_on_their_pages(joint, tmp_path):
    long = sweep_tables(gather(grid_of_studies()))[0]
    many = study_tables(made_up(np.geomspace(0.1, 1e-9, 64), name=AWKWARD_NAME))[0]
    titled = sweep_tables(gather([made_up()] * 12, [{"name": f"{k} " + AWKWARD_NAME * 5} for k in range(12)]))[0]
    mixed = [cs.load(STORED / name) for name in ("1", "1-past", "2-grid", "2-space", "2-weak")]
    odd = [*sweep_tables(gather([*mixed, joint.results[0]])), *study_tables(spoilt(np.nan, "overflow"))]
    for tables in ([long], [many, titled], odd):
        assert compiled(tmp_path, *tables) > 1
    assert long.for_print().latex().count("\n0.01 & ") == 48


def test_the_page_has_a_block_for_each_study_and_p(joint):
    page = sweep_page(joint.stacked, [], sweep_tables(joint.stacked), None, None)
    assert page.count('<tr class="block">') == 8 and "d = 2, ε = N⁻³, p = 1.5</th>" in page


def test_the_terminal_is_narrow_and_leaves_caveats_to_the_page(joint):
    for text in (str(joint), str(joint.results[0])):
        assert max(len(line) for line in text.splitlines() if "convstudy run" not in line) <= 106
        assert "convstudy help COLUMN" in text and not re.search("summable|leaves out|Left out", text)
    rows = [line for line in str(joint).splitlines() if re.match(r"[12] +n\*\*", line)]
    assert [line.split()[-1] for line in rows] == joint.rates["verdict"].tolist()
    known = joint.rates[joint.rates["dominant"] != ""]
    assert len(known) > 4 and all(
        f"{it.dominant} from N = {it.dominant_from:g}" in rows[it.Index] for it in known.itertuples()
    )


def test_a_command_has_a_line_of_its_own():
    result = run(DEFAULT, levels={"eps": [0.1, 0.01]}, p=[1, 1.5], samples=20)
    command = "convstudy run " + "key=value " * 20 + "out=far"
    result.rates[["reason", "command"]] = "This would settle it:", command
    swept = cs.SweepResult([result], [{"seed": 1}], cs.load(STORED / "1-sweep").jobs[:1])
    for text in (str(result), str(swept)):
        assert f"This would settle it:\n  {command}" in text and text.count(command) == 1


def test_a_terminal_without_unicode_gets_readable_signs(monkeypatch, tmp_path):
    with (tmp_path / "out").open("w", encoding="ascii") as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        say("(1.2 ± 0.1)×10⁻¹²† N⁻ʳ ε′ Δt")
    assert (tmp_path / "out").read_text() == "(1.2 +/- 0.1)x10^-12* N^-r eps' Deltat\n"


@pytest.mark.slow
def test_printing_loads_no_plotting():
    code = "import sys, convstudy as cs; [str(cs.load(it)) for it in sys.argv[1:]]; print('matplotlib' in sys.modules)"
    command = [sys.executable, "-c", code, STORED / "2", STORED / "1-sweep"]
    assert subprocess.run(command, capture_output=True, text=True, check=False).stdout == "False\n"
