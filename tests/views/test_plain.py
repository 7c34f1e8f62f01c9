"""The default answer, and the line of progress."""

import io
import logging
import re
import sys
import threading
from types import SimpleNamespace

import pytest

import tass_jax as tass
from tass_jax._views import plain, progress
from tests.examples import lake
from tests.views.conftest import HTML_STATES, example

JARGON = re.compile("CRPS|BIC|alpha|likelihood|CTL2|sharpen", re.IGNORECASE)


@pytest.mark.parametrize("name", ["fitted", "composite", "labelled", "states", "panel", "machine", "engines", "pump"])
def test_the_answer_is_short_and_plain_and_a_notebook_shows_the_same(name, request):
    model = request.getfixturevalue(name)
    text = str(model)
    assert text.startswith("Of 15 open records" if name == "engines" else "The next change")
    assert len(text.splitlines()) <= 20
    assert not JARGON.search(text)
    shown = model._repr_html_()
    assert not re.search("<(b|i|u|img|script)[ >]|\x1b", shown)
    assert set(re.findall(r"\d+", text)) == set(re.findall(r"\d+", re.sub(r'&#x27;|class="[^"]*"', "", shown)))


def test_it_says_since_when_and_how_such_predictions_fared(states):
    ice, text = lake()["ice"], str(states)
    thawed = ice.index[ice.index > ice.index[ice == "frozen"][-1]]
    assert f"for {len(thawed)} weeks, since {thawed[0].day} {thawed[0]:%B %Y}." in text
    assert f"{len(ice)} weeks, 2010-07-04 to 2018-06-24, with 16 changes" in text
    assert "a simple rule" in text


def test_a_free_order_gives_the_chance_of_each_next_regime(machine):
    chances = machine.next_regime_probabilities()
    assert "may come in any order" in str(machine)
    assert all(f"{name} ({chances[name]:.0%})" in str(machine) for name in HTML_STATES.values())


def test_a_fleet_is_a_table_of_the_open_records_soonest_first(engines):
    told, medians = plain.answer(engines), engines.predict_change_points().set_index("id")["median"]
    assert "15 open and 25 ended" in told.present[0]
    left = told.table.header.index("Steps left")
    assert [int(row[left]) for row in told.table.rows] == sorted(medians)[: len(told.table.rows)]
    assert all(medians[row[0]] == int(row[left]) for row in told.table.rows)
    assert "The record has ended" in str(engines.record(engines.ids[0]))


def test_a_fleet_that_has_ended_says_so():
    ended = example("engines", index_col="cycle").query("failed")[["unit"]]
    model = tass.fit(ended.assign(noise=ended.index % 7), id="unit", ended=True, extend=False)
    assert str(model).startswith("All 25 records have ended")


def test_a_driver_is_told_in_the_users_words(pump):
    assert float(re.search(r"running ends ([\d.]+) times as fast", str(pump))[1]) == pytest.approx(4, abs=1)


def test_complete_labels_need_no_filter(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("the filter ran")

    for method in ("advance", "hindsight"):
        monkeypatch.setattr(f"tass_jax._fit.tracking.Tracker.{method}", refuse)
    fleet = tass.fit(example("engines", index_col="cycle"), id="unit", ended="failed")
    assert all(" expected to " in str(model) for model in (tass.fit(lake(), labels="ice"), fleet))


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.terminal, self.staged = terminal, threading.Event()

    def isatty(self):
        return self.terminal

    def write(self, text):
        if "Learning the routes" in text:
            self.staged.set()
        return super().write(text)


@pytest.mark.parametrize("stream", ["stderr", "stdout"], ids=["terminal", "notebook"])
def test_long_work_shows_its_stage_and_then_wipes_it(stream, monkeypatch, caplog):
    monkeypatch.setattr(sys, stream, screen := Screen(terminal=stream == "stderr"))
    if stream == "stdout":
        monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1)))
    monkeypatch.setattr(progress, "QUIET_SECONDS", 600)
    with progress.progress("Fitting"):
        pass
    assert screen.getvalue() == ""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with progress.progress("Fitting"), progress.progress("Inner work"):
        logging.getLogger("tass_jax").info("Learning the routes")
        assert screen.staged.wait(60)
    assert screen.getvalue().endswith(" \r")
    assert caplog.records == []  # the user's own logging is as it was
