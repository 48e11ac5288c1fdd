"""The pages in a real browser: the Chromium on PATH, which continuous integration installs."""

import os
import shutil

import pandas as pd
import pytest
from made_up import AWKWARD_NAME, made_up, partly_measured, spoilt
from playwright.sync_api import sync_playwright

import convstudy as cs
from convstudy.report.display import write_study

NAME = AWKWARD_NAME + "</title><script>console.error('ran')</script>" + "x" * 200
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(scope="module")
def pages(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    write_study(partly_measured(name=NAME), folder / "study")
    results = [made_up(rate=rate, name=NAME, p=[1.0]) for rate in (2.0, 10.0, 0.5)]
    results.insert(1, spoilt(0.0, "zero", name=NAME, p=[1.0]))
    labels = [{"dim": dim, "noise": noise} for dim, noise in ((1, "b"), (12, "a"), (2, NAME), (1, "a"))]
    jobs = pd.DataFrame({"dim": [3], "status": "failed", "reason": NAME})
    cs.report(results, folder / "sweep", labels, jobs, command=f"convstudy run -m name='{NAME}'")
    return {kind: (folder / kind / "report.html").as_uri() for kind in ("study", "sweep")}


@pytest.fixture
def page(browser):
    """A phone's screen, on which nothing may complain or be fetched."""
    context = browser.new_context(viewport={"width": 360, "height": 740}, offline=True)
    page, complaints, requests = context.new_page(), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requests.append(request.url))
    yield page
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    context.close()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["study", "sweep"])
def test_a_page_opens_offline_and_fits_a_phone(page, pages, kind):
    page.goto(pages[kind])
    page.evaluate("document.querySelectorAll('details').forEach(details => { details.open = true; })")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.title() == page.text_content("h1") == NAME
    assert page.evaluate("document.images.length && [...document.images].every(i => i.naturalWidth > 0 && i.alt)")
    assert page.evaluate("document.querySelector('.formula svg').getBBox().width") > 0


@pytest.mark.slow
def test_the_sweeps_table_sorts_and_filters(page, pages):
    page.goto(pages["sweep"])

    def studies():
        return [int(text) for text in page.locator(".sortable tbody tr:visible td:first-child").all_text_contents()]

    def sorted_by(heading):
        page.locator(".sortable th", has_text=heading).get_by_role("button").click()
        return studies()

    assert sorted_by("Rate r") == [4, 1, 3, 2]  # as numbers, and the study without a rate last
    assert sorted_by("Rate r") == [3, 1, 4, 2]
    assert sorted_by("Verdict")[0] == 2
    assert sorted_by("Study") == [1, 2, 3, 4]
    for words, expected in {"INCONCL": [2], "dim = 1": [1, 4], "dim=1 noise=a": [4], "nothing": []}.items():
        page.get_by_role("searchbox").fill(words)
        assert studies() == expected
        assert page.text_content("output") == f"{len(expected)} of 4 rows"
    page.get_by_role("searchbox").fill("")
    assert studies() == [1, 2, 3, 4]
