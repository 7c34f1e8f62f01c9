import numpy as np

from tass_jax._data.history import as_history
from tass_jax._predict.pooled import observed


def seen_of(table, seasons=(), **options):
    history = as_history(table, **options)
    return observed(history, history, list(seasons))[0]


def numeric_gradient(function, x, step=1e-6):
    moves = step * np.eye(x.size).reshape(-1, *x.shape)
    return np.reshape([(function(x + move) - function(x - move)) / (2 * step) for move in moves], x.shape)
