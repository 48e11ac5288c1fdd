"""The public names: lazy, seen by a type checker, and documented with their arguments and examples that run."""

import ast
import doctest
import inspect
import os
import pydoc
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import convstudy as cs
from convstudy.model.sigma import CustomSigma
from convstudy.report.figures.sections import beside_kernel_chart, fields_chart, sections_chart

ROOT = Path(__file__).parent.parent
PUBLIC = {name: inspect.unwrap(getattr(cs, name)) for name in cs.__all__}
PUBLIC |= {item.__name__: item for item in (CustomSigma, sections_chart, beside_kernel_chart, fields_chart)}
public_members = runpy.run_path(str(ROOT / "docs" / "conf.py"))["public_members"]


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def documented(item):
    """The names under "Parameters" that have a type and a description."""
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", inspect.getdoc(item), re.MULTILINE | re.DOTALL)
    return re.findall(r"^\**(\w+) : .+\n +\S", section[1], re.MULTILINE) if section else []


def arguments(item):
    if inspect.isclass(item) and not (inspect.isfunction(item.__init__) or inspect.isfunction(item.__new__)):
        return []
    return [name for name in inspect.signature(item).parameters if name != "self"]


def methods(kind):
    """The public methods that this package defines, by name."""
    found = inspect.getmembers(kind, lambda member: inspect.isfunction(member) or inspect.ismethod(member))
    public = public_members(kind) | {"__call__"}
    return {name: method for name, method in found if name in public and method.__module__.startswith("convstudy.")}


def run_examples(name):
    """Run a docstring's examples, and return the names that they define."""
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {"cs": cs}, name, None, 0)
    assert test.examples, "the docstring has no example"
    for label, method in methods(PUBLIC[name]).items() if inspect.isclass(PUBLIC[name]) else ():
        test.examples += doctest.DocTestParser().get_examples(inspect.getdoc(method) or "", label)
    matplotlib.use("agg")
    report = []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
        test, out=report.append, clear_globs=False
    )
    pyplot.close("all")
    assert not outcome.failed, "".join(report)
    return test.globs


def test_a_member_is_public_if_the_manual_or_a_class_docstring_names_it():
    class Base:
        """Override `named_by_base`."""

        named_by_base = None

    class Child(Base):
        """Call `child.named_by_child()`. Words such as unnamed_anywhere do not count outside code."""

        named_by_child = unnamed_anywhere = share_below = None

    assert public_members(Child) == {"named_by_base", "named_by_child", "share_below"}


def test_the_members_that_the_api_page_names_exist():
    named = re.findall(r"`([A-Z]\w+)\.(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    assert named
    assert [(kind, member) for kind, member in named if not hasattr(PUBLIC[kind], member)] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_lists_exactly_the_arguments(name):
    item = PUBLIC[name]
    members = {name: item} | (methods(item) if inspect.isclass(item) else {})
    assert [label for label, member in members.items() if not inspect.getdoc(member)] == []
    listed = {label: sorted(documented(member)) for label, member in members.items()}
    assert listed == {label: sorted(arguments(member)) for label, member in members.items()}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name):
    run_examples(name)


def errors(noise, sigma, scheme, levels, reference):
    equation = cs.Equation(cs.HeatKernel(), noise, sigma)
    study = cs.Study(equation, scheme, levels, reference, p=1, samples=20, estimator="plain")
    found = study.run(workers=1).errors["error"].to_numpy()
    assert np.all(found > 0)
    return found


def test_the_subclasses_of_the_docstrings_give_the_errors_of_their_built_in_equivalents():
    noise, sigma = run_examples("Noise")["Laplace"](), run_examples("Sigma")["Sine"]()
    levels = cs.Levels(eps=[1.0, 0.5], radius=2.0), cs.Level(eps=0.1)
    built_in = errors(cs.CompoundPoisson(rate=4.0, symmetric=True), "sin(y)", cs.Truncation(), *levels)
    assert errors(noise, sigma, cs.Truncation(), *levels) == pytest.approx(built_in, rel=1e-8)

    scheme, noise = run_examples("Scheme")["Counting"](), cs.CompoundPoisson(rate=4.0, jumps="constant")
    levels = cs.Levels(n=[1, 2], radius=2.0), cs.Level(n=8)
    built_in = errors(noise, cs.Tanh(), cs.LePage(), *levels)
    assert errors(noise, cs.Tanh(), scheme, *levels) == pytest.approx(built_in, rel=1e-8)


def test_importing_loads_nothing_but_the_standard_library():
    code = "import sys; before = set(sys.modules); import convstudy as cs; dir(cs), cs.InputError, cs.report; "
    code += "print({name.partition('.')[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)"
    assert python("-c", code) == "{'convstudy'}\n"


def test_editors_are_offered_the_names_and_a_misspelt_one_is_refused():
    assert {"HeatKernel", "Result", "Noise", "plot_work", "report"} <= set(dir(cs))
    with pytest.raises(AttributeError, match="HeatKernal"):
        _ = cs.HeatKernal


@pytest.mark.parametrize(
    "first",
    [
        "import convstudy; report = convstudy.report",
        "from convstudy import report",
        "from convstudy.report.figures.sections import fields_chart; from convstudy import report",
    ],
)
def test_report_is_a_function_whatever_is_imported_first(first):
    code = f"{first}; from convstudy.report.figures.sections import sections_chart; import inspect, convstudy as cs; "
    code += "assert report is cs.report and inspect.isfunction(report); print(*inspect.signature(report).parameters)"
    assert python("-c", code) == "results_or_folders out labels jobs command\n"


def test_help_shows_the_signature_and_the_arguments_of_report():
    text = pydoc.render_doc(cs.report, renderer=pydoc.plaintext)
    assert "report(results_or_folders: " in text
    assert text.count("out : str or Path") == 1


def test_mypy_accepts_valid_use_and_rejects_a_wrong_name_or_type():
    # Without the libraries' types it takes a fraction of the time. CI repeats it in full, against the installed wheel.
    options = ["--strict", "--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    python("-m", "mypy", *options, str(ROOT / ".ci" / "typed_use.py"), env=os.environ | {"MYPYPATH": str(ROOT)})


def test_no_layer_reaches_a_later_one_through_the_public_names():
    """import-linter cannot tell `from convstudy import Study` from `from convstudy import __version__`."""
    package = ROOT / "convstudy"
    for file in package.rglob("*.py"):
        if file.relative_to(package).parts[0] in ("config", "paper", "cli"):
            continue
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert "convstudy" not in [alias.name for alias in node.names], file
            elif isinstance(node, ast.ImportFrom) and node.module == "convstudy":
                assert not {alias.name for alias in node.names} & set(cs.__all__), file
