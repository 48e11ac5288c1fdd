"""The files of a report."""

import html

import matplotlib
import numpy as np
import pandas as pd
import pytest
from made_up import AWKWARD_NAME, made_up, partly_measured, spoilt

import convstudy as cs
from convstudy.report.display import write_study
from convstudy.report.figures.errors import errors_chart
from convstudy.report.merged import gather
from convstudy.report.page import notebook_html, study_page
from convstudy.report.tables import study_tables

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EQUATION = cs.Equation(kernel=cs.HeatKernel(dim=1), noise=cs.Gamma(c=2.0, decay=2.0), sigma=cs.Constant(1.0))


def names(folder, pattern="*"):
    return {path.name for path in folder.glob(pattern)}


@pytest.mark.slow
def test_a_real_study_is_written_merged_and_written_over(tmp_path):
    folder = tmp_path / "résultats 1"
    result = cs.Study(EQUATION, levels=cs.Levels(eps=[0.1, 0.01, 0.001]), p=1, samples=100).run(workers=1, out=folder)
    stems = ("convergence", "errors", "bounds", "slopes", "work", "paths", "section")
    assert names(folder / "figures") == {"contents.txt"} | {f"{a}.{b}" for a in stems for b in ("pdf", "png", "csv")}
    assert names(folder / "tables") == {
        f"{a}.{b}" for a in ("convergence", "rates", "errors", "bounds") for b in ("tex", "md")
    }
    plotted = pd.read_csv(folder / "figures/errors.csv")
    np.testing.assert_allclose(plotted["error"], result.errors["error"], rtol=1e-12)
    page = html.unescape((folder / "report.html").read_text(encoding="utf-8"))
    order = [
        "figures/convergence.pdf",
        result.rates["summary"][0],
        result.formulas[0],
        ">Assumptions",
        ">Figures",
        ">Tables",
        "convstudy run",
    ]
    assert sorted(order, key=page.index) == order
    assert page.count('<svg role="img"') == len(result.formulas)
    assert sum(path.stat().st_size for path in [folder / "report.html", *folder.glob("figures/*")]) < 500_000

    merged = cs.report(folder, tmp_path / "merged")
    assert 'href="../r%C3%A9sultats%201/report.html"' in merged.read_text(encoding="utf-8")
    with pytest.raises(cs.InputError, match=r"already holds errors\.csv"):
        cs.report([result], folder)

    (folder / "figures/mine.png").write_text("mine")
    with (folder / "figures/contents.txt").open("a") as contents:
        contents.write("figures/../config.yaml\n")
    assert write_study(spoilt(np.nan, "overflow"), folder) == folder / "figures/convergence.png"
    assert names(folder / "figures", "*.png") == {"convergence.png", "errors.png", "bounds.png", "mine.png"}
    assert (folder / "config.yaml").exists()


def test_files_depend_neither_on_the_date_nor_on_the_users_settings(monkeypatch):
    first = errors_chart(made_up()).files()
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        before = dict(matplotlib.rcParams.copy())
        second = errors_chart(made_up()).files()
        assert dict(matplotlib.rcParams.copy()) == before
    assert first["errors.pdf"] == second["errors.pdf"] and first["errors.png"] == second["errors.png"]
    assert b"/FontFile2" in first["errors.pdf"] and b"/Type3" not in first["errors.pdf"]


def test_what_cannot_be_measured_shows_no_number():
    *_, errors, bounds = ({it.key: it for it in table.columns} for table in study_tables(partly_measured(p=[1.0])))
    assert [cell.text for cell in errors["error"].cells] == [
        "0.063 [0.056, 0.073]",
        "0.0158 [0.0142, 0.0183]",
        "not measurable (heavy tail)",
        "0 (nothing to measure)",
    ]
    assert [cell.text for cell in errors["in_fit"].cells] == ["no", "yes", "no", "no"]
    assert [cell.text for cell in bounds["constant"].cells] == ["0.25", "0.25", "—", "—"]


@pytest.mark.parametrize(("value", "flag"), [(0.0, "zero"), (np.inf, "overflow"), (np.nan, "overflow")])
def test_a_study_without_a_rate_says_why(value, flag):
    result = spoilt(value, flag)
    page = study_page(result, [], study_tables(result))
    assert "not measurable at levels 1, 2, 3, 4" in page
    assert "nan" not in page.lower() and ">inf" not in page


def test_a_notebook_gets_a_fragment_with_text_as_text():
    fragment = notebook_html(made_up(name=AWKWARD_NAME))
    assert "<img" in fragment and "&lt;b&gt;" in fragment
    assert not any(tag in fragment for tag in ("<b>", "<style", "<script", "<html"))


def test_labels_are_the_keys_that_differ():
    def labels(*configs):
        return gather([made_up(**config) for config in configs]).labels

    first = {"noise": {"name": "a", "alpha": 0.1 + 0.2}, "reference": {"eps": 1}}
    second = {"noise": {"name": "a", "alpha": 0.4}, "reference": {"eps": 2}}
    assert labels(first, second) == [{"noise.alpha": 0.3}, {"noise.alpha": 0.4}]
    assert labels(first, first | {"reference": {"eps": 2}}) == [{"reference.eps": 1}, {"reference.eps": 2}]
    assert labels(first, {"noise": {"name": "b"}}) == [{"noise": "a"}, {"noise": "b"}]


def test_merged_tables_have_a_column_for_each_swept_key(tmp_path):
    results = [made_up(p=[1.0]), made_up(rate=0.3, dim=2, p=[1.0])]
    cs.report(results, tmp_path, labels=[{"dim": 1, "name": AWKWARD_NAME, "p": [1]}, {"dim": 2, "p": [1]}])
    errors, rates = (pd.read_csv(tmp_path / f"{n}.csv") for n in ("errors", "rates"))
    assert rates[["study", "dim", "p", "rate"]].to_numpy().tolist() == [[1, 1, 1, 0.6], [2, 2, 1, 0.3]]
    assert rates["name"][0] == "'" + AWKWARD_NAME and pd.isna(rates["name"][1])
    np.testing.assert_allclose(errors["error"], np.concatenate([r.errors["error"] for r in results]), rtol=1e-12)

    jobs = pd.DataFrame({"dim": [2, 3], "status": "skipped", "reason": "A5 fails for p < 2", "folder": ""})
    page = cs.report([], tmp_path, jobs=jobs).read_text(encoding="utf-8")
    assert "No study gave a result. 2 jobs were skipped." in page and "A5 fails for p &lt; 2" in page
    assert pd.read_csv(tmp_path / "rates.csv").empty and len(pd.read_csv(tmp_path / "jobs.csv")) == 2
    assert names(tmp_path / "figures") == {"contents.txt"} and not names(tmp_path / "tables")


@pytest.mark.parametrize(
    ("results", "labels", "message"),
    [([], None, "at least one"), ([3], None, "results or their folders"), ([made_up()], [{}, {}], "a dict for each")],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, results, labels, message):
    with pytest.raises(cs.InputError, match=message):
        cs.report(results, tmp_path, labels)
    assert not names(tmp_path)


def test_python_functions_label_studies_by_name():
    def study(fingerprint):
        return made_up(sigma={"expr": {"repeatable": False, "python": "<lambda>", "fingerprint": fingerprint}})

    labels = gather([study("aa"), study("bb"), study("aa")]).labels
    assert labels == [{"sigma.expr": name} for name in ("<lambda>", "<lambda> 2", "<lambda>")]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    study = cs.Study(EQUATION, levels=cs.Levels(eps=np.array(0.1)), p=1, samples=np.array(10))
    study.run(workers=1, out="~/a", report=False)
    cs.load("~/a").save("~/b", report=False)
    cs.report(["~/b"], "~/c")
    assert names(tmp_path) == {"home"} and names(tmp_path / "home") == {"a", "b", "c"}


def test_atoms_after_the_horizon_get_a_notice():
    simulation = cs.simulate(EQUATION, atoms=cs.Atoms([0.5, 2.5, 5], [0, 0, 0], [1, 1, 1]), observe_t=1)
    assert "2 of 3" in simulation.notes[0]
