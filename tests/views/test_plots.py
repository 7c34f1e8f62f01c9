import numpy as np
import pytest
from matplotlib import dates, pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

import tass_jax as tass
from tass_jax import plots
from tass_jax._views.text import printable
from tests.examples import ODD_CHANNELS, ODD_IDS, ODD_LABELS, lake
from tests.support import MODEL, SINGLE, draw
from tests.views.conftest import HTML_STATES


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_the_main_picture_marks_the_predicted_dates(fitted):
    ax = Figure().subplots()
    assert fitted.plot(ax, changes=3) is ax.figure
    marks = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"]
    np.testing.assert_allclose(marks, dates.date2num(fitted.predict_change_points(3)["median_time"]))


def test_the_waits_picture_holds_whole_distributions(fitted):
    steps = plots.waits(fitted, changes=2).axes[0].patches
    assert [step.get_data().values.sum() for step in steps] == pytest.approx([1, 1], abs=1e-3)


def test_the_dials_arcs_are_the_regimes(fitted):
    arcs = plots.clock(fitted).axes[0].patches[:2]
    assert [(arc.theta2 - arc.theta1) / 360 for arc in arcs] == pytest.approx(
        fitted.params.durations / fitted.params.cycle
    )


def test_the_checks_pictures(fitted, backtested):
    assert len(fitted.diagnose().plot().axes) == 4
    assert min(bar.get_width() for bar in plots.bic(fitted).axes[0].patches) == 0
    assert "Markov switch" in " ".join(text.get_text() for text in backtested.plot().axes[0].get_legend().get_texts())


def test_gaps_odd_names_and_one_regime_draw(series):
    gappy = series.where(np.arange(360) % 50 > 9).rename(r"$\frac{ cost")
    for model in (tass.condition(MODEL, gappy), tass.condition(SINGLE, draw(n=100)[0])):
        figure = model.plot()
        figure.canvas.draw()
        assert figure.axes[0].get_ylabel() == (model.series.name or "the series")
    with pytest.raises(tass.TassError, match="one regime"):
        plots.clock(model)


def texts(figure):
    """What the figure says. Drawing it fails if a name is read as mathematics."""
    figure.canvas.draw()
    return " ".join(text.get_text() for text in figure.findobj(Text))


def test_each_channel_and_each_record_has_a_row_and_names_stay_text(labelled, panel):
    figure, records = labelled.plot(changes=1), panel.plot()
    assert [ax.get_ylabel() for ax in figure.axes] == list(ODD_CHANNELS.values())
    for ax, column in zip(figure.axes, ODD_CHANNELS, strict=True):
        np.testing.assert_array_equal(ax.lines[0].get_ydata()[-9:], lake()[column][-9:])
    for drawn in (figure, plots.clock(labelled), plots.waits(labelled, changes=2)):
        assert all(printable(label) in texts(drawn) for label in ODD_LABELS.values())
    assert len(records.axes) == 4
    assert ODD_IDS[0] in texts(plots.waits(panel))
    assert ODD_IDS[0] in texts(records).replace(r"\$", "$")


def test_the_shape_follows_the_data_through_a_spell(labelled):
    figure = plots.shape(labelled)
    for model, short, long in np.reshape(figure.axes[0].lines, (2, 3)):
        assert np.abs(model.get_ydata() - (short.get_ydata() + long.get_ydata()) / 2).mean() < 1
    assert np.ptp(model.get_ydata()) > 6  # open water has a summer
    assert ODD_CHANNELS["air"] in texts(figure)


def test_the_season_peaks_in_july(labelled, states):
    figure = plots.season(labelled)
    phase, level = figure.axes[1].lines[0].get_data()
    assert phase[level.argmax()] == pytest.approx(0.5, abs=0.1)
    assert ODD_CHANNELS["wind"] in texts(figure)
    with pytest.raises(tass.TassError, match="no season"):
        plots.season(states)


def test_past_predictions_are_drawn_against_what_happened(against_labels, labelled, fitted):
    ours = against_labels.changes.query("method == 'tass'").dropna(subset="actual")
    for line, column in zip(plots.track_record(against_labels).axes[0].lines, ("actual", "wait"), strict=True):
        assert [wait for wait in line.get_ydata() if wait > 0] == list(ours[column])
    stated, came = plots.calibration(against_labels).axes[0].lines[1].get_data()
    assert (ours["actual"] < ours["wait"]).mean() <= came[stated == 0.5] <= (ours["actual"] <= ours["wait"]).mean()
    assert "What happened" in texts(plots.track_record(labelled))
    with pytest.raises(tass.TassError, match="backtest"):
        plots.calibration(tass.condition(fitted.params, fitted.series))


def test_short_and_long_spells_are_not_mixed():
    """Long spells lie higher here. Pooled by row, their mean would jump wherever no short spell has a row."""
    lengths, rng = np.tile([3, 5, 30, 5], 6), np.random.default_rng(0)
    level = np.repeat(np.tile([1.0, -5, 4, -5], 6), lengths)
    model = tass.fit(rng.normal(level, 0.01), labels=np.where(level > 0, "a", "b"), extend=False)
    _, short, long = plots.shape(model).axes[0].lines[:3]
    assert np.nanmean(long.get_ydata()) == pytest.approx(4, abs=0.02)
    np.testing.assert_allclose(short.get_ydata(), 1, atol=0.02)


def test_the_chances_continue_the_band_and_fill_it(machine):
    ax = plots.chances(machine, steps=30).axes[0]
    stacks = [stack.get_paths()[0].vertices for stack in ax.collections[-machine.regimes :]]
    last = max(stack[:, 0].max() for stack in stacks)
    heights = [np.ptp(stack[stack[:, 0] == last, 1]) for stack in stacks]
    np.testing.assert_allclose(heights, machine.forecast(30).filter(like="p_regime").iloc[-1], atol=0.04)
    assert sum(heights) == pytest.approx(1)
    assert all(name[:14] in texts(ax.figure) for name in HTML_STATES.values())


def test_the_routes_diagram_gives_each_chance_and_length(machine):
    said = texts(plots.routes(machine))
    assert all(f"{chance:.0%}" in said for chance in machine.routes.to_numpy().ravel() if chance >= 0.02)
    assert said.count(" hours") >= 4
    with pytest.raises(tass.TassError, match="routes"):
        plots.clock(machine)


def test_a_fleet_is_drawn_soonest_first(engines, states):
    ax, coming = plots.fleet(engines).axes[0], engines.predict_change_points()
    assert list(ax.collections[2].get_offsets()[:, 0]) == sorted(coming["median"])
    assert sorted(tuple(ends[:, 0]) for ends in ax.collections[1].get_segments()) == sorted(
        zip(coming["lo_80"], coming["hi_80"], strict=True)
    )
    with pytest.raises(tass.TassError, match="panel"):
        plots.fleet(states)


def test_load_brings_the_change_nearer(pump, states):
    idle, loaded = ((line.get_ydata() < 0.5).sum() for line in plots.drivers(pump).axes[1].lines)
    assert idle > 2 * loaded
    with pytest.raises(tass.TassError, match="no drivers"):
        plots.drivers(states)
