"""Every command and code block of the manual runs. A page's blocks share a folder and a namespace."""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

import convstudy as cs

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_blocks_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in ("python", "sh", "text", "yaml", "latex"), "name the block's language"
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "sh":
            # The targets install and test everything, so make only checks that they exist.
            script = re.sub(r"^make ", f"make --dry-run -C '{ROOT}' ", code, flags=re.MULTILINE)
            done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stderr}"
    if page.name in ("README.md", "first-study.md"):
        verdicts = {verdict for file in tmp_path.rglob("rates.csv") for verdict in pd.read_csv(file).get("verdict", [])}
        assert verdicts and "inconclusive" not in verdicts


@pytest.mark.parametrize("page", [*PAGES, ROOT / "reports" / "README.md"], ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)(?:#([^)]*))?\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            content = target.read_text(encoding="utf-8")
            headings = re.findall(r"^#+ (.*)$", content, re.MULTILINE)
            anchors = [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in anchors + re.findall(r'<a id="(.*?)">', content)


def test_the_manual_lists_every_page_and_every_public_name():
    index, api = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("index.md", "api.md"))
    assert {page.name for page in PAGES[1:] if f"]({page.name})" not in index} == {"index.md"}
    assert sorted(re.findall(r"`(\w+)`", api)) == cs.__all__


@pytest.mark.slow
def test_importing_loads_neither_compiler_nor_plotting():
    code = "import sys, convstudy as cs; cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma())).plan().levels; "
    code += "print({'numba', 'matplotlib', 'hydra'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
