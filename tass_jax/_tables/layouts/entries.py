"""What a layout makes of a table."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tass_jax._tables.rows import Form


class Entries(NamedTuple):
    """Arrays of one length. Entries of one record and one time are in the order in which they happened."""

    source: np.ndarray  # the table's row behind each
    times: pd.Index
    form: Form
    labels: np.ndarray | None = None
    says: np.ndarray | None = None
    endings: np.ndarray | None = None
    withdrawn: np.ndarray | None = None
    at_stop: np.ndarray | None = None  # whether it marks the stop of its row, whose measurements are from the start
