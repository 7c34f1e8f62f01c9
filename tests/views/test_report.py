import os
import shutil
from dataclasses import replace
from itertools import product

import pytest

import tass_jax as tass
from tests.examples import ODD_CHANNELS, ODD_IDS, ODD_LABELS
from tests.support import MODEL

NAME = '<script>alert("x")</script>&<img src=missing.png>' + "long" * 30
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
CUT_OFF = """() => [...document.querySelectorAll("main *")].filter(e => {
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
        "<img",
        "How far to trust",
        "What comes next",
        "The regimes",
        "Does the model fit",
        "would have done",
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


@pytest.mark.skipif(not BROWSER and not os.environ.get("TASS_NEEDS_BROWSER"), reason="no Chromium on the PATH")
def test_in_a_browser(report, labelled, panel, tmp_path):
    from playwright.sync_api import sync_playwright

    reports = {
        report: [NAME],
        labelled.report(tmp_path / "labelled.html", changes=1): [
            ODD_LABELS["frozen"],
            *ODD_CHANNELS.values(),
            "What was chosen",
        ],
        panel.report(tmp_path / "panel.html"): ODD_IDS,
    }
    messages, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page()
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", messages.append)
        page.on("request", lambda request: requests.append(request.url))
        for (path, names), width in product(reports.items(), (360, 1280)):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(path.as_uri())
            assert page.evaluate(CUT_OFF) == []
            drawn = page.evaluate("[...document.images].filter(image => image.naturalWidth).length")
            assert drawn == page.locator("img").count() >= 4
            assert [name for name in names if name not in page.inner_text("main")] == []
            assert page.locator("b, i, u, script").count() == 0
    assert messages == []
    assert {url for url in requests if not url.startswith("data:")} == {path.as_uri() for path in reports}
