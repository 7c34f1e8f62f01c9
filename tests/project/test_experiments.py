import pytest

from experiments.__main__ import CONFIGS, STUDIES, main
from tests.support import PJM_FILE, needs_pjm


def marked(study):
    quick = study in ("estimation", "prediction", "backtests")
    return pytest.param(study, marks=[needs_pjm] * (study == "pjm") + [pytest.mark.slow] * (not quick))


@pytest.mark.parametrize("study", [marked(name) for name in STUDIES if name not in ("arena", "events")])
def test_each_study_runs_quickly(study, tmp_path):
    assert main([study, "--quick", "--out", str(tmp_path), "--data", str(PJM_FILE)]) == 0
    text = (tmp_path / "quick" / f"{study}.md").read_text()
    assert "| --- |" in text
    assert "nan" not in text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("replications = 200", "replicatons = 200", "unknown key replicatons"),
        ("replications = 200", "replications = 0", "replications must be"),
        ("alpha = 0.5", "alpha = -1", "alpha must be above 0"),
        ("sizes = [700]", "sizes = 700", "quick.sizes must be a list"),
        ('"estimation"', '"guessing"', "study must be one of"),
    ],
)
def test_a_wrong_config_is_named(tmp_path, capsys, old, new, cause):
    (tmp_path / "mine.toml").write_text((CONFIGS / "estimation.toml").read_text().replace(old, new))
    assert main([str(tmp_path / "mine.toml"), "--out", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err
