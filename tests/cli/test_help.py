"""`convstudy help` explains every column, flag and term, in the glossary's words."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from convstudy.analysis.measurement import FLAGS
from convstudy.cli import glossary
from convstudy.config.catalogue import all_keys
from convstudy.sampling.level_keys import KEYS
from convstudy.study.conf_folder import Conf
from convstudy.study.estimate import recording
from convstudy.study.figure_options import TABLE_COLUMNS

SMALL = "noise=gamma sigma=constant p=1 samples=40"
GRID = "kernel.boundary=dirichlet method=spectral levels.cells=[4,8,16] levels.eps=0.1 horizon=0.1"
COMMANDS = [
    f"run {SMALL} levels.n=[2,3,4] levels.radius=n levels.eps='n**-2'",
    f"run {SMALL} {GRID}",
    "run -m noise=gamma sigma=constant samples=40 levels.eps=[0.1,0.03,0.01] measure=quantile dim=1,2",
    "run noise=gamma sigma=constant samples=40 levels.eps=[0.1,0.03,0.01] measure=weak",
    "estimate noise=gamma tolerance=0.2 observe.t=[0.5,1]",
    "simulate noise=gamma levels.eps=0.1 levels.radius=2",
    "simulate noise=gamma levels.eps=0.1 levels.radius=2 dim=2 observe.x='grid(-1,1,5)'",
]


def unexplained(file, columns):
    """The columns without a meaning in this file: `atoms` of errors.csv says nothing about that of levels.csv."""
    general = ("Columns of any table", "Terms of the bound")

    def applies(entry):
        if file.startswith("figures/"):
            return entry.heading.startswith("Columns") or entry.heading in general
        return entry.heading in general or file in entry.files

    return [name for name in columns if not any(map(applies, glossary.look_up(name)))]


@pytest.mark.slow
@pytest.mark.parametrize("line", COMMANDS)
def test_every_column_that_a_command_writes_has_a_meaning(line, convstudy, tmp_path):
    convstudy(f"{line} workers=1 figure.formats=png figure.dpi=50 out=out")
    files = sorted((tmp_path / "out").rglob("*.csv"))
    assert len(files) >= 3
    for path in files:
        file = f"figures/{path.name}" if path.parent.name == "figures" else path.name
        assert unexplained(file, pd.read_csv(path, nrows=0).columns) == [], file


def test_a_column_is_not_explained_by_another_files():
    assert unexplained("shares.csv", ["share", "level", "atoms", "novelty"]) == ["atoms", "novelty"]


def test_every_flag_verdict_term_and_table_column_has_a_meaning():
    flags = [*FLAGS, recording.NEVER_SEEN, recording.OVERFLOW, recording.UNFINISHED, recording.AT_THE_EDGE]
    terms = [name for key in KEYS.values() for name in (*key.terms, "+".join(key.terms))]
    verdicts = ["matches", "faster", "slower", "inconclusive", "differs", "holds", "fails"]
    for heading, names in {"Flags": flags, "Terms of the bound": terms, "Verdicts": verdicts}.items():
        assert [name for name in names if heading not in [entry.heading for entry in glossary.look_up(name)]] == []
    assert [name for name in TABLE_COLUMNS if not glossary.look_up(name)] == []


def test_every_word_of_the_glossary_is_answered_in_plain_text(convstudy):
    assert len(glossary.entries()) > 150
    for entry in glossary.entries():
        assert not re.search(r"\]\(|\\", entry.text)
        for name in entry.names:
            assert entry in glossary.look_up(name)
        assert entry.text in " ".join(convstudy(f"help {shlex.quote(entry.names[0])}").out.split())


def test_the_glossary_refers_only_to_words_that_help_knows(convstudy):
    related = {name for entry in glossary.entries() for name in re.findall(r"`(.*?)`", entry.related)}
    convstudy(shlex.join(["help", *sorted(related)]))


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("band_bound", ["only those jumps that the reference has and the level lacks"]),
        ("Total Error", ["distance from the limit", "docs/errors.md#the-total-error"]),
        ("r1", ["outside the domain, (∫∫_outside |G|^p)^(1/p*)"]),
        ("r₂ + r₃", ["The two terms"]),
        ("order heavy tail seed", ["this level and the one before", "A few paths dominate", "seed=0"]),
        ("'heavy tail'", ["A few paths dominate"]),
        ("difference", ["step_error (Columns of errors.csv"]),
        ("p", ["p=[1,1.5]", "p (Columns"]),
        ("radius", ["levels.radius=auto", "radius (Columns"]),
        ("atoms", ["without inserted ones", "atoms and nodes"]),
        ("x3", ["The time and the place"]),
        ("shares.csv", ["threshold (", "share (", "paths ("]),
        ("verdicts", ["matches (", "inconclusive ("]),
        ("report", ["convstudy report DIR"]),
    ],
)
def test_what_help_says(words, expected, convstudy):
    said = " ".join(convstudy(f"help {words}").out.split())
    assert [text for text in expected if text not in said] == []


@pytest.mark.parametrize(
    ("words", "meant"),
    [
        ("bandbound", "band_bound"),
        ("heavy tial", "heavy tail"),
        ("inconclusiv", "inconclusive"),
        ("alpha", "noise.alpha"),
        ("lambda", "noise.decay"),
        ("noise=gama", "gamma"),
        ("xyzzy", "docs/glossary.md"),
        ("''", "docs/glossary.md"),
    ],
)
def test_a_near_miss_gets_a_suggestion(words, meant, convstudy):
    assert meant in convstudy(f"help {words}", status=2).err


def test_no_key_is_hidden_by_the_glossary(convstudy):
    for key in {entry.names[0] for entry in glossary.entries()} & set(all_keys(Conf())):
        assert re.search(rf"(?m)^{key}[=:]", convstudy(f"help {key}").out)


def test_plain_help_has_an_example_that_works(convstudy):
    (example,) = re.findall(r"(?m)^  convstudy (help [a-z].*)", convstudy("help").out)
    assert "band_bound (Columns" in convstudy(example).out


@pytest.mark.slow
def test_help_loads_neither_compiler_nor_plotting():
    code = "import sys; from convstudy.cli.main import main; main(['help', 'r1', 'p']); main(['help', 'r7']); "
    code += "print({'numba', 'matplotlib', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("\nset()\n")


@pytest.mark.slow
def test_every_study_among_the_examples_is_conclusive(convstudy, tmp_path):
    *examples, sweep = re.findall(r"(?m)^  convstudy (run .*)", convstudy("--help").out.partition("Examples")[2])
    assert len(examples) == 2
    assert sweep in (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")  # test_docs.py runs that
    for number, example in enumerate(examples):
        convstudy(f"{example} out={number}")
        assert "inconclusive" not in set(pd.read_csv(tmp_path / str(number) / "rates.csv")["verdict"]), example
