import os
import re
import shutil
from dataclasses import replace
from itertools import product

import matplotlib.style
import numpy as np
import pytest

import tass_jax as tass
from tass_jax._views.markup import sortable
from tass_jax._views.pictures import picture
from tass_jax._views.report import _page
from tass_jax._views.tables import TextTable
from tests.examples import ODD_CHANNELS, ODD_LABELS
from tests.support import MODEL
from tests.views.conftest import HTML_STATES

NAME = '<script>alert("x")</script>&<img src=missing.png>' + "long" * 30
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
CUT_OFF = """() => [...document.querySelectorAll("main *:not(.scrolling, .scrolling *)")].filter(e => {
    const box = e.getBoundingClientRect();
    return box.width && (box.left < 0 || box.right > innerWidth + 0.5
        || (e.clientWidth && e.scrollWidth > e.clientWidth + 1));
}).map(e => e.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def report(series, backtested, tmp_path_factory):
    return tass.fit(series.rename(NAME), 2).report(
        tmp_path_factory.mktemp("report") / "report.html", backtest=backtested
    )


def test_the_report_opens_with_the_answer_and_keeps_names_as_text(report):
    text = report.read_text()
    order = [
        "The next change",
        '<img alt="The chance of each regime',
        "How far to trust",
        "What comes next",
        "The regimes",
        "would have done",
        "Does the model fit",
        "To repeat",
    ]
    assert [text.index(part) for part in order] == sorted(text.index(part) for part in order)
    assert "<script" not in text
    assert "&lt;script&gt;" in text


def test_warnings_come_first(series, tmp_path):
    model = tass.fit(series, init=MODEL.replace(a=[-1, 1]), max_steps=2, uncertainty=False)
    text = model.report(tmp_path / "doubtful.html").read_text()
    assert text.index("Do not rely") < text.index("did not converge") < text.index("What comes next")


def test_a_model_that_lost_its_backtest_is_not_shown_as_trusted(states, against_labels, tmp_path):
    rows = against_labels.changes
    lost = replace(against_labels, changes=rows.assign(crps=rows["crps"] + 2 * (rows["method"] == "tass")))
    text = states.report(tmp_path / "lost.html", backtest=lost).read_text()
    assert states.trusted
    assert text.index('"trust doubtful"') < text.index("worse than the renewal rule") < text.index("What comes next")


def test_a_notebook_shows_a_summary(fitted):
    assert "The next change" in fitted._repr_html_()
    assert "<table" in fitted.summary()._repr_html_()
    assert len(repr(fitted)) < 100


@pytest.fixture(scope="module")
def page():
    """A browser's page, which must never log an error nor ask for anything but a report."""
    if not BROWSER and not os.environ.get("TASS_NEEDS_BROWSER"):
        pytest.skip("no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    messages, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page()
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", lambda error: messages.append(error))
        page.on("dialog", lambda dialog: messages.append(dialog.message) or dialog.dismiss())
        page.on("request", lambda request: requests.append(request.url))
        yield page
    assert messages == []
    assert [url for url in requests if not re.match(r"data:|file:.*\.html$", url)] == []


def test_in_a_browser(page, report, labelled, machine, engines, tmp_path):
    reports = {
        report: [NAME],
        labelled.report(tmp_path / "labelled.html", changes=1): [ODD_LABELS["frozen"], *ODD_CHANNELS.values()],
        machine.report(tmp_path / "machine.html", changes=2): [*HTML_STATES.values(), "Where a spell leads"],
        engines.report(tmp_path / "engines.html"): engines.ids[25:],
    }
    for (path, names), width in product(reports.items(), (360, 1280)):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        page.locator("summary").first.click()
        assert page.evaluate(CUT_OFF) == []
        drawn = page.evaluate("[...document.images].filter(image => image.naturalWidth).length")
        assert drawn == page.locator("img").count() >= 4
        assert [name for name in names if name not in page.inner_text("main")] == []
        assert page.locator("main").locator("b, i, u, script").count() == 0


def test_a_fleets_report_leads_with_totals_and_sorts_by_each_chance(page, desk, tmp_path):
    path, outlook = desk.report(tmp_path / "desk.html", within=["7D"], deadline="30D"), desk.outlook(["7D"])
    for width in (360, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        assert page.evaluate(CUT_OFF) == []
    text = page.inner_text("main")
    order = [f"Of {len(outlook)} open records", "Totals", "Most at risk", "How far to trust", "Where size is"]
    assert [text.index(part) for part in order] == sorted(text.index(part) for part in order)
    assert {"State", "Age (days)", "Misses deadline"} < set(page.locator(".sortable button").all_inner_texts())
    page.locator(".sortable th", has_text="In 7 days").click()
    ids = list(map(int, page.locator(".sortable td:first-child").all_inner_texts()))
    assert sorted(ids) == sorted(outlook["id"])
    assert (np.diff(outlook.set_index("id")["p_end_7D"][ids]) > -0.011).all()  # the cells are whole percents


def test_a_table_of_5000_records_sorts_and_is_searched(page, tmp_path):
    waits = np.random.default_rng(0).permutation(5000)
    rows = [[f"<b>{k}", f"{wait:,}", f"{wait / 8:.3f}".rstrip("0")] for k, wait in enumerate(waits)]
    (path := tmp_path / "fleet.html").write_text(_page("", sortable(TextTable("", ["Id", "Wait", "Mean"], rows)), True))
    page.goto(path.as_uri())

    def column(k):
        return page.evaluate(f"[...document.querySelectorAll('td:nth-child({k})')].map(cell => cell.textContent)")

    by_wait = [rows[k][0] for k in np.argsort(waits)]
    for heading, expected in (("Wait", by_wait), ("Wait", by_wait[::-1]), ("Mean", by_wait)):
        page.locator("th", has_text=heading).click()
        assert column(1) == expected
    page.fill("input", "<B>4999")
    assert column(2) == [f"{waits[4999]:,}"]


def test_a_picture_is_the_same_under_any_style_of_the_users():
    def drawn():
        return picture(lambda ax: (ax.plot([1, 2]), ax.set_title("50% of a_b")), "a line", 3, 2)

    plain = drawn()
    with matplotlib.style.context(["dark_background", {"text.usetex": True}]):
        assert (drawn(), matplotlib.rcParams["text.usetex"]) == (plain, True)
