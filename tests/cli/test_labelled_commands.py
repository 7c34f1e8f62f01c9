import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tass_jax._cli.terminal import with_flags
from tests.examples import ODD_CHANNELS, ODD_IDS, ODD_LABELS, lake, lakes, odd_lake
from tests.support import ROOT

PLAIN = ["--labels", "ice", "--no-extend"]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--shape --pace auto --no-sharpen FILE", {"shape": True, "pace": "auto", "sharpen": False}),
        ("--season FILE --regularity", {"season": "auto", "regularity": "own"}),
        ("FILE --season 52.18 --no-extend --shape=off", {"season": 52.18, "extend": False, "shape": False}),
        ("FILE --season none --above -0.5 --shortest-spell 3", {"season": False, "above": -0.5, "shortest_spell": 3}),
        ("FILE --family count --above 0", {"family": "count", "above": 0}),
        ("FILE --family a=b=count --family c=normal", {"family": {"a=b": "count", "c": "normal"}}),
        ("FILE --limits 0.5,", {"limits": (0.5, None)}),
    ],
)
def test_flags_become_options(command, monkeypatch, flags, options):
    given = {}

    def fit(**arguments):
        given.update(arguments)
        raise SystemExit

    monkeypatch.setattr("tass_jax.fit", fit)
    command("predict", *flags.replace("FILE", "load.csv").split())
    assert {name: given[name] for name in options} == options
    assert not given.keys() & {"extend", "shape", "season"} - options.keys()  # what is not given follows extend


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Try extend=True or shape=False.", "Try --extend or --no-shape."),
        ("Give shortest_spell=3 (--shortest-spell 3).", "Give --shortest-spell 3."),
        ("Use season='year', family='count' or id=.", "Use --season year, --family count or --id-column."),
        ("Give above= too, or Raise max_steps.", "Give --above too, or Raise --max-steps."),
    ],
)
def test_messages_name_flags(message, shown):
    assert with_flags(message) == shown


def test_labelled_history_in_and_a_dated_answer_out(command, states):
    lake()[["ice"]].to_csv("ice.csv")
    document = json.loads(command("predict", "ice.csv", *PLAIN, "--json", "--forecast", 2)[1])
    assert (document["regime_names"], document["present_name"]) == (["frozen", "open"], "open")
    assert [row["to_name"] for row in document["next"]] == ["frozen", "open"] * 2
    assert [row["to_name"] for row in document["change_points"]] == ["frozen", "open"] * 8
    assert document["next"][0]["median"] == states.predict_change_points()["median"][0]
    assert "Chance of each regime" in command("predict", "ice.csv", *PLAIN, "--forecast", 2, "--summary")[1]


def test_update_takes_rows_without_labels_and_keeps_names_as_text(command, labelled):
    labelled.save("model.json")
    odd_lake(years=9)[len(labelled.series) :][:32].drop(columns="ice").to_csv("new.csv")
    status, out, err = command("update", "model.json", "new.csv", "--forecast", 1, "--summary")
    assert (status, "32 new step(s)" in err) == (0, True)
    assert f"the regime is {ODD_LABELS['frozen']}, with a chance of" in out
    assert all(name in out for name in ("[red]", *ODD_CHANNELS.values(), "follows the year"))
    assert "\x1b" not in out + err


def test_a_panel_predicts_for_each_record(command, panel):
    lakes().to_csv("lakes.csv")
    document = json.loads(command("predict", "lakes.csv", *PLAIN, "--id-column", "site", "--json")[1])
    expected = panel.predict_change_points()[["id", "to_name", "median"]].to_dict("records")
    assert [{key: row[key] for key in expected[0]} for row in document["next"]] == expected
    assert {row["id"]: row["present_name"] for row in document["records"]} == dict(
        lakes().groupby("site")["ice"].last()
    )


def test_a_batch_writes_names_that_a_spreadsheet_will_not_run(command):
    table = lakes().query("site != 'east'")
    table.assign(ice=table["ice"].map(ODD_LABELS)).to_csv("lakes.csv")
    flags = ["lakes.csv", *PLAIN, "--id-column", "site", "--next", 2, "--no-uncertainty"]
    written = pd.read_csv(io.StringIO(command("batch", *flags)[1]))
    assert "'" + ODD_LABELS["frozen"] in set(written["to_name"])
    assert "'" + ODD_IDS[0] in set(written["series"])


def test_backtest_scores_against_the_labels(command, against_labels):
    lake(12)[["ice"]].to_csv("ice.csv")
    document = json.loads(command("backtest", "ice.csv", *PLAIN, "--json")[1])
    assert (document["verdict"], document["value_scores"]) == (against_labels.verdict, [])
    assert "Renewal rule" in command("backtest", "ice.csv", *PLAIN, "--every", 9)[1]


def test_simulate_writes_channels_and_labels_as_text(command, states, tmp_path):
    config = (ROOT / "configs" / "lake.toml").read_text().replace('"frozen"', '"=1+1"').replace('"wind"', '"@wind"')
    (tmp_path / "lake.toml").write_text(config)
    assert command("simulate", "lake.toml", "-o", "drawn.xlsx")[0] == 0
    table = pd.read_excel("drawn.xlsx")
    assert list(table) == ["time", "air", "@wind", "regime"]
    np.testing.assert_allclose(table.groupby("regime")["air"].mean()[["=1+1", "open"]], [-4, 12], atol=1.5)
    assert "f" not in {cell.data_type for row in openpyxl.load_workbook("drawn.xlsx").active for cell in row}
    states.save("model.json")
    table = pd.read_csv(io.StringIO(command("simulate", "model.json", "--length", 520)[1]))
    assert (list(table), (table["ice"] == "frozen").mean()) == (["time", "ice"], pytest.approx(14 / 52, abs=0.04))


def test_the_default_is_short_and_verbose_is_whole(command):
    lake().to_csv("lake.csv")
    _, out, err = command("predict", "lake.csv", *PLAIN)
    assert len((out + err).splitlines()) <= 20
    verbose = command("predict", "lake.csv", *PLAIN, "--verbose")[1]
    assert verbose.splitlines()[0] == out.splitlines()[0]
    assert all(title in verbose and title not in out for title in ("95% interval", "Channels", "past changes"))


def test_start_of_asks_about_one_regime_by_any_route(command):
    flags = ["predict", ROOT / "examples" / "machine.csv", "--labels", "state", "--no-extend", "--start-of"]
    document = json.loads(command(*flags, "Repair", "--json")[1])
    (start,), routes = document["start_of"], document["routes"]
    assert (document["order"], document["final_regimes"], start["to_name"]) == ("free", [], "repair")
    assert "repair is expected to begin" in document["answer"]
    assert start["median"] > 2 * document["next"][0]["median"]  # only a fault leads there
    assert routes["running"]["idle"] == pytest.approx(0.7, abs=0.1)
    assert document["next_regime_probabilities"]["idle"] == pytest.approx(0.7, abs=0.15)
    status, _, err = command(*flags, "broken")
    assert (status, "'fault'" in err) == (2, True)


def test_a_fleets_json_counts_the_ended_records_and_predicts_for_the_rest(command):
    flags = ["--id-column", "unit", "--ended", "failed", "--json"]
    document = json.loads(command("predict", ROOT / "examples" / "engines.csv", *flags)[1])
    still_open = [record["id"] for record in document["records"] if not record["ended"]]
    assert sorted(row["id"] for row in document["next"]) == still_open == [f"E{k}" for k in range(26, 41)]
    assert (document["final_regimes"], document["durations"][1]) == (["ended"], None)
    assert document["skill"] > 0.2
