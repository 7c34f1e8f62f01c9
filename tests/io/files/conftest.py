import json
from dataclasses import asdict, replace

import pytest

from tass_jax._io.files.reading import ReadOptions, read_series


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Read text or bytes as a file. With `after`, as `tass update` would after saving that reading."""
    path = tmp_path_factory.mktemp("read") / "table"

    def read(content, after=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        saved = {} if after is None else json.loads(json.dumps(asdict(after.options), allow_nan=False))
        return read_series(path, replace(ReadOptions(**saved), **options))

    return read
