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


def test_the_shape_follows_the_data_round_the_cycle(labelled):
    figure = plots.shape(labelled)
    for model, data in np.reshape(figure.axes[0].lines, (2, 2)):
        np.testing.assert_allclose(model.get_ydata(), data.get_ydata(), atol=1.5)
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
        plots.calibration(fitted)
