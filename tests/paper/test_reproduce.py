"""`convstudy reproduce`. CI runs every part with quick=true; these tests run the cheapest ones."""

import math
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from convstudy.cli.main import main
from convstudy.cli.reproduce import read_options
from convstudy.paper.claims import Claim, Estimate
from convstudy.paper.evidence import paper_setup, paper_studies
from convstudy.paper.parts import PARTS, Part
from convstudy.paper.readme import ReportsFolder
from convstudy.study.conf_folder import CONF, Conf

PAPER = [name.removeprefix("paper/") for name in Conf().options("experiment") if name.startswith("paper/")]


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    out = tmp_path_factory.mktemp("made") / "résultats 1"
    assert main(["reproduce", "only=corrections,modulation", "quick=true", "workers=1", f"out={out}"]) == 0
    return out


@pytest.fixture
def reports(made):
    """A copy, at the default place."""
    return Path(shutil.copytree(made, "reports"))


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPER)
def test_every_config_is_admissible(name):
    text = (CONF / f"experiment/paper/{name}.yaml").read_text()
    if "\n# For estimate." in text:
        assert main(["plan", f"experiment=paper/{name}", "tolerance=0.05"]) == 0
    elif "\n# For simulate." in text:
        setup = paper_setup(name, (), quick=False)
        assert setup.approximation.region(setup.level).volume > 0
    else:
        assert not [
            note for study, _ in paper_studies(name, (), False) for note in study.plan().notes if "skip" in note
        ]


def test_the_largest_study_has_over_100000_atoms_and_the_rate_one_quarter():
    ((study, _),) = paper_studies("many_jumps", (), quick=False)
    assert 2 * study.levels.radius * study.equation.noise.mass(study.reference.eps) > 1e5
    assert study.plan().rates["limit_rate"].item() == pytest.approx(0.25)


@pytest.mark.slow
def test_what_is_printed_differs_and_what_is_built_does_not(made):
    claims = pd.read_csv(made / "corrections/tables/claims.csv")
    printed = claims["claim"].str.endswith("as printed")
    assert printed.sum() == 5
    assert set(claims["verdict"][printed]) == {"differs", "fails"}
    assert set(claims["verdict"][~printed]) <= {"matches", "inconclusive"}
    # A quarter of the jumps, half of the jumps, and I₀(2)/e.
    for row, ratio in zip(claims[printed].itertuples(), (1 / 4, 1 / 2, 2.2795853 / math.e), strict=False):
        assert abs(row.measured - ratio * row.theory) < row.ci_high - row.ci_low
    gaps = claims["theory"][claims["claim"].str.contains("gap in E Y")]
    assert list(gaps) == pytest.approx([0.67, 0.19, 0.014], rel=0.05)


def test_the_modulated_mean_is_compared_with_its_closed_form(made):
    # ∫ 2s·(1 + cos(2x)·e^(−4(1 − s))) ds, with m₁ = 1.
    mean = pd.read_csv(made / "modulation/figures/mean.csv")
    assert mean["exact"].to_numpy() == pytest.approx(1 + np.cos(2 * mean["x"]) * (3 + math.exp(-4)) / 8)


def test_the_readme_has_every_claim_and_no_dead_link(made):
    text = (made / "README.md").read_text(encoding="utf-8")
    claims = sum(len(pd.read_csv(path)) for path in made.glob("*/tables/claims.csv"))
    assert len(re.findall(r" \| \**(matches|faster|slower|differs|holds|fails|inconclusive)\** \|", text)) == claims
    links = re.findall(r"\]\(([^#)]+)\)", text)
    assert len(links) > 10
    assert [link for link in links if not (made / link).is_file()] == []
    assert "    convstudy reproduce quick=true\n" in text
    assert "Not made yet: `theorem1`" in text


def test_every_part_has_a_title_and_a_text():
    for part in PARTS:
        title, about, *_ = part.text.split("\n\n")
        assert title == f"{part.title}." and about.endswith(".")


@pytest.mark.parametrize("damage", ["", "claim,setting\n", "{}" + "a,b,c,d,e,f,g,h,i,j\n"])
def test_a_part_with_a_damaged_table_counts_as_not_made(reports, damage):
    table = reports / "corrections/tables/claims.csv"
    table.write_text(damage.format(table.read_text(encoding="utf-8")), encoding="utf-8")
    (part,) = read_options(["only=sharpness"]).parts
    ReportsFolder(reports).write(part, {}, [Claim("1 = 1", "here", Estimate(1.0), 1.0, "matches")], quick=False)
    text = (reports / "README.md").read_text(encoding="utf-8")
    assert "`corrections`" in text.partition("Not made yet")[2] and "(#modulation)" in text
    assert "| 1 = 1 | here | 1 | 1 | matches |\n\n![trend](sharpness/figures/trend.png)" in text


def test_no_file_names_this_machine(made):
    for name, data in contents(made).items():
        assert str(made.parent).encode() not in data, name
        assert str(CONF.parent).encode() not in data, name


@pytest.mark.slow
def test_one_part_again_gives_the_same_bytes_and_keeps_the_others(convstudy, made, reports):
    (reports / "modulation/rates.csv").write_text("stale")
    (reports / "modulation/figures/mean.png").unlink()
    assert "modulation: matches" in convstudy("reproduce only=modulation quick=true workers=2").out
    assert contents(reports) == contents(made)


@pytest.mark.parametrize("name", ["notes.txt", "modulation/notes.txt", "modulation/figures/mine.png", "work/a.csv"])
def test_other_files_among_ours_are_refused(convstudy, reports, name):
    (reports / name).parent.mkdir(exist_ok=True)
    (reports / name).write_text("mine")
    before = contents(reports)
    assert name in convstudy("reproduce only=modulation quick=true", status=2).err
    assert contents(reports) == before


def test_another_readme_is_refused(convstudy):
    Path("reports").mkdir()
    Path("reports/README.md").write_text("mine")
    assert "README.md" in convstudy("reproduce", status=2).err
    assert contents(Path("reports")) == {"README.md": b"mine"}


def test_an_interruption_says_how_to_go_on(convstudy, monkeypatch):
    def interrupt(part, evidence):
        raise KeyboardInterrupt

    monkeypatch.setattr(Part, "collect", interrupt)
    assert "convstudy reproduce only=space,work out=here" in convstudy("reproduce only=work,space out=here", 1).err


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("only=theorme1", "only=theorem1"),
        ("only=", "theorem1"),
        ("quick=maybe", "true or false"),
        ("workers=0", "at least 1"),
        ("samples=10", "convstudy run experiment=paper/"),
        ("theorem1", "only=NAME"),
    ],
)
def test_bad_keys_are_refused_before_anything_is_written(convstudy, words, remedy):
    assert remedy in convstudy(f"reproduce {words}", status=2).err
    assert not Path("reports").exists()


@pytest.mark.parametrize("words", [["only=work,space"], ["only=[Space,", "work]"], ["only=['work', 'space', 'work']"]])
def test_a_list_of_parts_is_taken_as_meant(words):
    assert [part.name for part in read_options(words).parts] == ["space", "work"]
    assert read_options([]).parts == PARTS


def test_verdicts_on_values():
    narrow, wide = Estimate(1.0, 0.98, 1.02), Estimate(1.0, 0.5, 1.5)
    assert [narrow.against(exact) for exact in (1.0, 1.03, 1.04)] == ["matches", "matches", "differs"]
    assert [wide.against(exact) for exact in (1.0, 2.0)] == ["inconclusive", "differs"]
    assert [Estimate(1.0).against(exact) for exact in (1 + 1e-9, 1.001)] == ["matches", "differs"]
    assert [narrow.near(target) for target in (1.05, 1.1, 1.2)] == ["matches", "inconclusive", "differs"]
    assert [narrow.at_most(bound) for bound in (2.0, 0.97, 0.9)] == ["holds", "holds", "fails"]
    assert [narrow.above(bound) for bound in (0.9, 1.0, 1.1)] == ["holds", "inconclusive", "fails"]


def test_the_interval_of_a_weighted_mean_covers():
    # Exp(1) sampled from Exp(rate ½); 1,000 repeats give the coverage a standard error of 0.007.
    x = np.random.default_rng(0).exponential(2.0, (1000, 500))
    means = [Estimate.of_mean(row, np.exp(-row / 2)) for row in x]
    assert np.mean([mean.low <= 1 <= mean.high for mean in means]) == pytest.approx(0.95, abs=0.025)
