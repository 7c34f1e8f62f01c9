import numpy as np
import pytest
from matplotlib import dates, pyplot
from matplotlib.figure import Figure

import tass_jax as tass
from tass_jax import plots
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
