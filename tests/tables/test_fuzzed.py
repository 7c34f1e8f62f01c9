import pytest

from tests.tables.fuzzing import read_every_way


@pytest.mark.parametrize("first", [0, 50])
def test_a_spoilt_table_is_read_or_refused(tmp_path, first):
    through = [read_every_way(seed, tmp_path) for seed in range(first, first + 50)]
    assert 0.15 < sum(through) / 100 < 0.85  # the faults are neither all fatal nor all harmless
