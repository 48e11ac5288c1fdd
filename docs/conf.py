"""Sphinx's settings, and the hooks that make a site from pages that are plain Markdown in the repository."""

import inspect
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import convstudy as cs

DOCS = Path(__file__).parent
REPORTS = DOCS.parent / "reports"
# Pages outside this folder, and where the site has them.
OUTSIDE = {"../examples/README.md": "made/gallery/index.rst", "../reports/README.md": "made/paper.md"}

project, version = "convstudy", cs.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
default_role = "literal"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
autosummary_generate = False
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "convstudy"
html_show_copyright = html_copy_source = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "made/gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "image_srcset": ["2x"],
    "min_reported_time": float("inf"),
    "show_signature": False,
    "write_computation_times": False,
}


def public_members(kind: type) -> set[str]:
    """The members of a class that users may rely on. The API page shows these, and the tests check their docstrings.

    A member is public if the manual names it after a dot, as in `.errors` or `study.run()`, or if the docstring of the
    class or of a base names it, after a dot or in backticks. The others serve the package's own modules.
    """
    manual = "\n".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    docstrings = "\n".join(base.__doc__ or "" for base in kind.__mro__)
    named = re.findall(r"\.(\w+)", manual) + re.findall(r"[.`](\w+)", docstrings)
    return {name for name in dir(kind) if name in named and not name.startswith("_")}


def _with_menu(index: str) -> str:
    """Add a hidden toctree for each section's list of links."""
    for caption, items in re.findall(r"^## (.*)\n\n((?:- .*\n)+)", index, re.MULTILINE):
        entries = "\n".join(f"{title} <{page}>" for title, page in re.findall(r"\[(.*?)\]\((.*?)\.\w+\)", items))
        index += f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{entries}\n```\n"
    return index


def _with_docstrings(page: str) -> str:
    """Replace each paragraph of names by a summary of them and their docstrings."""

    def documented(paragraph: re.Match[str]) -> str:
        names = re.findall(r"\w+", paragraph[0])
        lines = [".. currentmodule:: convstudy", "", ".. autosummary::", "   :nosignatures:", ""]
        lines += [f"   {name}" for name in names]
        for name in names:
            if inspect.isclass(item := getattr(cs, name)):
                internal = ", ".join(sorted(set(dir(item)) - public_members(item)))
                lines += ["", f".. autoclass:: {name}", "   :members:", f"   :exclude-members: {internal}"]
            else:
                lines += ["", f".. autofunction:: {name}"]
        return "\n".join(["```{eval-rst}", *lines, "```\n"])

    page = page.replace(" `make docs` puts them on this page.", "")
    return re.sub(r"(?<=\n\n)(`\w+`,?\s)+(?=\n|\Z)", documented, page)


def _adapt(app: Sphinx, name: str, source: list[str]) -> None:
    for outside, inside in OUTSIDE.items():
        source[0] = source[0].replace(f"]({outside}", f"]({inside}")
    if name in (adapters := {"index": _with_menu, "api": _with_docstrings}):
        source[0] = adapters[name](source[0])


def _escape_bars(app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]) -> None:
    """In a docstring |z| is an absolute value, and not a substitution. Code stays as it is."""
    for index, line in enumerate(lines):
        if line.lstrip().startswith(">>>"):
            break
        lines[index] = re.sub(r"`[^`]*`|\|", lambda found: found[0] if len(found[0]) > 1 else r"\|", line)


def _copy_paper() -> None:
    text = (REPORTS / "README.md").read_text(encoding="utf-8")
    text = re.sub(r'<a id="(\w+)"></a>\n', r"(\1)=", text)
    text = re.sub(r"\]\((?!#)", "](../../reports/", text)
    (DOCS / "made" / "paper.md").write_text(text, encoding="utf-8")


def setup(app: Sphinx) -> None:
    shutil.rmtree(DOCS / "made", ignore_errors=True)  # so every example runs again
    (DOCS / "made").mkdir()
    _copy_paper()
    app.connect("source-read", _adapt)
    app.connect("autodoc-process-docstring", _escape_bars)
