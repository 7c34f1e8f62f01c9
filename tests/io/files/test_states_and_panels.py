import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tass_jax._data.history import as_history
from tass_jax._errors import TassError
from tass_jax._io.files.reading import ReadOptions, read_many
from tests.histories import contents
from tests.io.files.support import history_of, in_two, saved

RNG = np.random.default_rng(0)
CHANGES = np.cumsum([0, *RNG.integers(9, 30, 11)])
CODES = np.repeat(np.arange(12) % 2, np.diff(CHANGES, append=CHANGES[-1] + 1))
TIMES = pd.date_range("2022-05-13", periods=len(CODES), freq="15min", unit="us")
FRAME = pd.DataFrame(
    {"when": TIMES, "a": RNG.normal(size=len(CODES)).round(2), "b": RNG.normal(size=len(CODES)).round(2)}
)
FRAME["pump"] = np.array(["idle", "running"])[CODES]
LOG = FRAME[["when", "pump"]].iloc[CHANGES]
SPELLS = pd.DataFrame({"from": TIMES[CHANGES[:-1]], "to": TIMES[CHANGES[1:]], "mode": LOG["pump"].to_numpy()[:-1]})


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


@pytest.mark.parametrize(
    "text",
    [
        csv(FRAME[["when", "pump"]], sep=";", date_format="%d.%m.%Y %H:%M"),
        csv(FRAME[["pump"]]),
        csv(FRAME[["pump"]].assign(t=np.arange(len(CODES)))),
        csv(LOG, sep="\t"),
        LOG.reset_index(drop=True).to_csv(),
        csv(LOG.assign(minutes=np.arange(12) + 40)),
        csv(LOG.assign(pump=np.arange(12) % 2 + 1, remark="checked")),
        csv(LOG.assign(pump=np.arange(12) % 2 == 1)),
        csv(LOG.assign(when=CHANGES).rename(columns={"when": "time"})),
    ],
)
def test_states_alone_need_no_flag(read, text):
    history = history_of(read(text))
    assert_array_equal(history.on_steps().records[0].labels, CODES)
    assert contents(in_two(read, text, 1)) == contents(history)


def test_tables_of_spells(read):
    busy = SPELLS[1::2].drop(columns="mode")
    numbered = pd.DataFrame({"onset": CHANGES[1:-1:2], "offset": CHANGES[2::2]})
    for table in (busy, busy.set_axis(["peak", "trough"], axis=1), busy.assign(duration=np.arange(5)), numbered):
        for content in (csv(table), saved(table.to_parquet)):
            assert_array_equal(
                history_of(read(content)).on_steps().records[0].labels, CODES[CHANGES[1] : CHANGES[-2] + 1]
            )
    assert_array_equal(history_of(read(csv(SPELLS))).on_steps().records[0].labels, CODES[:-1])
    still_going = csv(busy) + f"{TIMES[-1]},\n"
    assert_array_equal(in_two(read, still_going, 1).on_steps().records[0].labels, CODES[CHANGES[1] :])
    held = history_of(read(still_going, until=str(TIMES[-1] + pd.Timedelta("1h")), step="5min")).on_steps().records[0]
    assert (held.timeline.unit, held.labels[-14:].tolist()) == ("5-minute step", [0] + [1] * 13)
    with pytest.raises(TassError, match="--step h"):
        read(csv(LOG), resample="h")


def test_periods_with_a_start_an_end_and_a_value_are_a_series(read):
    table = pd.DataFrame({"start": TIMES[:-1], "end": TIMES[1:], "kwh": FRAME["a"][1:]})
    assert read(csv(table)).series.tolist() == FRAME["a"][1:].tolist()


def test_with_labels_every_other_number_is_a_channel_and_labels_may_come_late(read):
    whole = history_of(read(csv(FRAME), labels="PUMP"))
    assert (whole.channels, whole.labelling.names) == (("a", "b"), ("idle", "running"))
    assert_array_equal(whole.on_steps().records[0].labels, CODES)
    first = read(csv(FRAME[:-9]), labels="pump")
    bare = read(csv(FRAME[-9:].drop(columns="pump")), after=first)
    late = read(csv(FRAME[-9:][["when", "pump"]]), after=bare)
    assert contents(history_of(first).extend(**bare.update_arguments).extend(**late.update_arguments)) == contents(
        whole
    )
    assert history_of(read(csv(FRAME), column=["b", "a"])).channels == ("b", "a")
    hourly = read(csv(FRAME), labels="pump", column="a", resample="h").series
    share = pd.Series(CODES, TIMES).resample("h").mean()[hourly.index]
    assert ((hourly["pump"] == "running") == (share > 0.5))[share != 0.5].all()


@pytest.mark.parametrize("dated", [True, False])
def test_a_panel_keeps_each_records_labels_and_covariates(read, tmp_path, dated):
    panel = pd.concat([FRAME.assign(id=7), FRAME[20:].assign(id=3)]).iloc[:, 1 - dated :]
    flags = {"labels": "pump", "id_column": "id", "exog": "b"}
    history = history_of(read(csv(panel), **flags))
    assert (history.ids, history.channels) == (("7", "3"), ("a",))
    assert_array_equal(history.on_steps().records[1].labels, CODES[20:])
    assert_array_equal(history.on_steps().records[1].exog[:, 0], FRAME["b"][20:])
    assert contents(in_two(read, csv(panel), 3, **flags)) == contents(history)
    (tmp_path / "panel.csv").write_text(csv(panel))
    many = read_many(tmp_path / "panel.csv", ReadOptions(labels="pump", id_column="id"))
    assert (many.fit_arguments, list(many["3"].columns)) == ({"labels": "pump"}, ["a", "b", "pump"])


@pytest.mark.parametrize(
    ("names", "flag"),
    [
        ([{"Ort": "Nord"}, {"Ort": "Süd"}], "Ort"),
        ([{"kanal": 4}, {"kanal": 9}], "kanal"),
        ([{"shop": shop, "good": good} for shop in "ab" for good in "xy"], "shop,good"),
    ],
)
def test_stacked_series_are_refused_by_name(read, tmp_path, names, flag):
    text = csv(pd.concat([FRAME[["when", "a"]].assign(**name) for name in names]), sep=";")
    for rule in (None, "h"):
        with pytest.raises(TassError, match=f"tass batch FILE --id-column {flag}`"):
            read(text, resample=rule)
    (tmp_path / "long.csv").write_text(text)
    for given in (None, flag):
        many = read_many(tmp_path / "long.csv", ReadOptions(id_column=given))
        assert [series.tolist() for series in many.values()] == [FRAME["a"].tolist()] * len(names)
    total = read(text, id_column="none", column="a", resample="15min", aggregate="sum").series
    assert total.tolist() == pytest.approx((len(names) * FRAME["a"]).tolist())


@pytest.mark.parametrize("log", [LOG, LOG.assign(pump=np.arange(12) % 2)])
def test_the_logs_of_several_machines_are_not_merged(read, tmp_path, log):
    both = pd.concat([log.assign(machine="m1"), log.assign(machine="m2", when=log["when"] + pd.Timedelta("45min"))])
    (tmp_path / "logs.csv").write_text(text := csv(both.sort_values("when")))
    with pytest.raises(TassError, match="--id-column machine"):
        read(text)
    many = read_many(tmp_path / "logs.csv", ReadOptions(id_column="machine"))
    apart = [as_history(frame, **many.fit_arguments).on_steps().records[0] for frame in many.values()]
    together = history_of(read(text, id_column="machine")).on_steps().records
    assert [record.labels.tolist() for record in (*apart, *together)] == [CODES.tolist()] * 4


def test_series_out_of_phase_or_undated_are_not_merged(read):
    one = FRAME[["when", "a"]].assign(sensor="s1")
    both = pd.concat([one, one.assign(sensor="s2", when=TIMES + pd.Timedelta("7s"))])
    for text, rule in ((csv(both), "h"), (csv(both.drop(columns="when")), None)):
        with pytest.raises(TassError, match="--id-column sensor"):
            read(text, resample=rule)
    replaced = one.assign(sensor=np.where(np.arange(len(one)) < 90, "s1", "s2"))
    assert read(csv(replaced)).series.tolist() == FRAME["a"].tolist()


def test_sales_with_a_column_of_shops_are_still_added_up(read):
    sales = pd.DataFrame({"day": RNG.choice(TIMES[::96], 90), "store": RNG.choice(list("abc"), 90), "amount": 2.0})
    assert read(csv(sales), resample="D", aggregate="sum").series.sum() == 180
