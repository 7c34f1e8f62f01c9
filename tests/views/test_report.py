import os
import shutil

import pytest

import tass_jax as tass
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


def test_a_notebook_shows_a_summary(fitted):
    assert "The next change" in fitted._repr_html_()
    assert "<table" in fitted.summary()._repr_html_()
    assert len(repr(fitted)) < 100


@pytest.mark.skipif(not BROWSER and not os.environ.get("TASS_NEEDS_BROWSER"), reason="no Chromium on the PATH")
@pytest.mark.parametrize("width", [360, 1280])
def test_in_a_browser(report, width):
    from playwright.sync_api import sync_playwright

    messages, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page(viewport={"width": width, "height": 800})
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", messages.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())
        assert page.evaluate(CUT_OFF) == []
        assert (
            page.evaluate("[...document.images].filter(image => image.naturalWidth).length")
            == page.locator("img").count()
            >= 5
        )
        assert NAME in page.inner_text("h1")
    assert messages == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
