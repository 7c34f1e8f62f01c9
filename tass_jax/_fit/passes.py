"""The filter's passes as kernels, chained on the host.

The clock's moves, each channel's densities and the two passes are compiled apart. They take segments of one
length, and skip the idle rows. So no kernel depends on the series' length or on the number of channels.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial, reduce
from operator import call
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from tass_jax._errors import TassError
from tass_jax._inference import filtering
from tass_jax._inference.filtering import Filtered, Stretch
from tass_jax._model.arrays import Array, Values
from tass_jax._model.clocks import CLOCKS
from tass_jax._model.clocks.base import Chain, Clock, Grid
from tass_jax._model.clocks.wrapped import Wrapped
from tass_jax._model.drivers import driver_count
from tass_jax._model.emissions.base import Inputs, log_densities
from tass_jax._model.labels import with_labels
from tass_jax._model.parametrisation import Parametrisation, Part, flat, parts_of
from tass_jax._model.params import Params, arcs_of
from tass_jax._model.routes import remembered
from tass_jax._model.series import Data
from tass_jax._runtime.fusion import fused
from tass_jax._runtime.kernel import Kernel
from tass_jax._runtime.rehearsal import rehearse

SEGMENT, QUARTER = 3072, 768  # rows. A call costs as much as hundreds of rows, but a fine grid's laws fill the cache.
_WHOLE_UP_TO = 64  # values in a law, for a pass to take a whole segment
_MANY_STATES = 64  # beyond this a segment is only filled to a quarter, since its laws are all held at once
_KEPT_BYTES = 2**27  # of filtered laws. Beyond this they are filtered again on the way back.


class Segment(NamedTuple):
    """Up to `SEGMENT` rows, padded with missing ones."""

    length: int
    x: tuple[np.ndarray, ...]  # by channel. These and the inputs begin with the rows that the first one remembers.
    inputs: Inputs
    label: np.ndarray | None
    fresh: np.ndarray
    phase: np.ndarray
    drivers: np.ndarray | None


def segments(data: Data, like: Params, begin: int = 0, end: int | None = None) -> Iterator[Segment]:
    """The rows from `begin` to `end`, in segments."""
    context, end = max(like.ar_order, 1), len(data.x) if end is None else end
    if (wanted := driver_count(like)) and (data.drivers is None or data.drivers.shape[1] != wanted):
        raise TassError(f"These parameters need {wanted} driver(s) for each row. Name them with drivers=.")
    most = SEGMENT if like.regimes * remembered(like) <= _MANY_STATES else QUARTER
    for first in range(begin, end, most):
        length = min(most, end - first)
        rows = data.rows(first - context, first + length).rows(0, context + SEGMENT)
        label = None if rows.label is None else rows.label[context:].astype(np.int32)
        columns = tuple(np.ascontiguousarray(rows.x.T))
        drivers = rows.drivers[context:] if wanted else None
        yield Segment(length, columns, rows.inputs, label, rows.time[context:] == 0, rows.phase[context:], drivers)


@Kernel
def _prepare(coordinates: Array, known: Array, counts: Array, *, part: Part) -> tuple[dict[str, Array], Array]:
    """What the clock's chain is built from, and its Jacobian."""

    def built(coordinates: Array) -> tuple[Array, dict[str, Array]]:
        prepared = part.component.prepare(_values(part, coordinates, known), counts)
        return ravel_pytree(prepared)[0], prepared

    jacobian, prepared = jax.jacfwd(built, has_aux=True)(coordinates)
    return prepared, jacobian.T


@Kernel
def _chain(prepared: dict[str, Array], *, clock: Clock, grid: Grid) -> Chain:
    return clock.chain(Values(prepared), grid)


@Kernel
def _chain_back(prepared: dict[str, Array], slope: Array, *, clock: Clock, grid: Grid) -> Array:
    return ravel_pytree(jax.grad(lambda p: ravel_pytree(clock.chain(Values(p), grid))[0] @ slope)(prepared))[0]


def _values(part: Part, coordinates: Array, known: Array) -> Values:
    """`known` is the held values and then the units, joined since every further argument costs time."""
    return part.constrain(coordinates, known[: len(coordinates)], known[len(coordinates) :])


def _quarters(series: tuple[Array, ...], visit: Callable[..., Any], state: Any) -> Any:
    """The state after `visit(first row, x, inputs, state)` for each quarter of a segment that is in use."""
    x, inputs, length = series

    def one(index: Array, state: Any) -> Any:
        cut = partial(jax.lax.dynamic_slice_in_dim, start_index=index * QUARTER, slice_size=len(x) - SEGMENT + QUARTER)
        return visit(index * QUARTER, *jax.tree.map(cut, (x, inputs)), state)

    return jax.lax.fori_loop(0, (length + QUARTER - 1) // QUARTER, one, state)


@Kernel
def _densities(coordinates: Array, known: Array, *series: Any, part: Part, arcs: int) -> Array:
    p = _values(part, coordinates, known)

    def visit(begin: Array, x: Array, inputs: Inputs, table: Array) -> Array:
        rows = log_densities(part.component, p, x, inputs, arcs)[:, -QUARTER:]
        return jax.lax.dynamic_update_slice_in_dim(table, rows, begin, 1)

    return _quarters(series, visit, jnp.zeros((len(p.a) * arcs, SEGMENT)))


@Kernel
def _densities_back(coordinates: Array, known: Array, slope: Array, *series: Any, part: Part, arcs: int) -> Array:
    p, pull_back = jax.vjp(lambda u: dict(_values(part, u, known)), coordinates)

    def visit(begin: Array, x: Array, inputs: Inputs, total: Any) -> Any:
        _, back = jax.vjp(lambda p: log_densities(part.component, Values(p), x, inputs, arcs)[:, -QUARTER:], p)
        return jax.tree.map(jnp.add, total, *back(jax.lax.dynamic_slice_in_dim(slope, begin, QUARTER, 1)))

    return pull_back(_quarters(series, visit, jax.tree.map(jnp.zeros_like, p)))[0]


def _labels(coordinates: Array, table: Array, known: Array, label: Array, *, part: Part, m: int) -> Array:
    return with_labels(_values(part, coordinates, known), table, label, m)


_labelled = Kernel(_labels)


@Kernel
def _labelled_back(coordinates: Array, rest: Any, slope: Array, *, part: Part, m: int) -> tuple[Array, Array]:
    # The labels act linearly on the table, so its values do not matter here.
    return jax.grad(lambda u, table: (_labels(u, table, *rest, part=part, m=m) * slope).sum(), (0, 1))(
        coordinates, slope
    )


def _runner(clock: Clock, chain: Chain) -> Callable[..., Array]:
    """A step of the paper's clock on a small grid is one product, which is less work than the loop around it."""
    return fused if type(clock) is Wrapped and chain.moves.shape in ((32, 32), (64, 64)) else call


@Kernel
def _forward(chain: Chain, rows: Stretch, law: Array, length: Array, *, clock: Clock) -> Filtered:
    return filtering.forward(clock, chain, rows, law, length, _runner(clock, chain))


@Kernel
def _backward(chain: Chain, *rest: Any, clock: Clock, gradient: bool) -> filtering.Smoothed:
    smoothed = filtering.backward(clock, chain, *rest, gradient=gradient, run=_runner(clock, chain))
    return smoothed._replace(by_chain=smoothed.by_chain and ravel_pytree(smoothed.by_chain)[0])


class Passed(NamedTuple):
    """Rows after the forward pass, and perhaps after the backward one."""

    length: int
    rows: Stretch
    filtered: Filtered
    smoothed: Any = None


class Passes:
    """The filter of one point of a parametrisation, on one layout of cells."""

    def __init__(self, space: Parametrisation, grid: Grid, counts: np.ndarray) -> None:
        like, held = space.held, flat(space.held)
        self.clock, self.grid, self.counts = CLOCKS[like.clock].on(grid), grid, counts
        self.regimes, self.arcs = like.regimes, arcs_of(like)
        # Tables of up to four arcs are padded with idle copies, so that they share the passes' kernels.
        self._rows = self.regimes * self.arcs
        self._padding = np.arange(max(self._rows, 4)) % self._rows
        self.member = self.clock.member(counts, grid, self.arcs)[self._padding]
        self.member[self._rows :] = 0
        parts = zip(parts_of(like), space.units, strict=True)
        *self._channels, self._clock, self._labels = [
            (part, index, np.r_[held[index], units]) for (part, index), units in parts
        ]
        self.vector = np.zeros(len(held))

    def at(self, vector: np.ndarray) -> Passes:
        """The same filter at another point."""
        moved = object.__new__(Passes)
        moved.__dict__.update(
            {name: v for name, v in vars(self).items() if name not in ("_prepared", "chain")}, vector=vector
        )
        return moved

    def compile_ahead(self, segment: Segment) -> None:
        """Begin to compile all the kernels of a gradient, which would otherwise take turns on one core."""
        parts = tuple(part for part, _, _ in (*self._channels, self._clock, self._labels))
        rehearse((parts, self.grid), lambda: self.at(self.vector).loglik_and_gradient([segment]))

    @cached_property
    def _prepared(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        part, index, known = self._clock
        return _prepare(self.vector[index], known, self.counts, part=part._replace(component=self.clock))

    @cached_property
    def chain(self) -> Chain:
        return _chain(self._prepared[0], clock=self.clock, grid=self.grid)

    @property
    def prior(self) -> np.ndarray:
        """The law before the first row that is given. It counts only if that row does not begin its record."""
        return self.chain.start if self.chain.midway is None else self.chain.midway

    def _table(self, segment: Segment) -> np.ndarray:
        """The segment's evidence."""
        length = np.int32(segment.length)
        tables = (
            _densities(self.vector[index], known, x, segment.inputs, length, part=part, arcs=self.arcs)
            for (part, index, known), x in zip(self._channels, segment.x, strict=True)
        )
        table = reduce(np.add, tables) if segment.x else np.zeros((self._rows, SEGMENT))
        if segment.label is not None:
            part, index, known = self._labels
            table = _labelled(self.vector[index], table, known, segment.label, part=part, m=self.regimes)
        return table if self._rows >= len(self._padding) else table[self._padding]

    def forward(self, pieces: Iterable[Segment], law: np.ndarray | None = None) -> Iterator[Passed]:
        """Filter segments in turn, from the law one step before them."""
        law = self.prior if law is None else law
        size = SEGMENT if law.size <= _WHOLE_UP_TO else QUARTER
        for segment in pieces:
            table = self._table(segment)
            for begin in range(0, segment.length, size):
                own, length = slice(begin, begin + size), min(size, segment.length - begin)
                drivers = None if segment.drivers is None else segment.drivers[own]
                rows = Stretch(table[:, own], self.member, segment.fresh[own], segment.phase[own], drivers)
                filtered = _forward(self.chain, rows, law, np.int32(length), clock=self.clock)
                law = filtered.laws[length]
                yield Passed(length, rows, filtered)

    def reversed(self, pieces: Iterable[Segment]) -> Iterator[tuple[Segment, list[Passed]]]:
        """The results of `forward` for each segment, all from last to first, in bounded memory."""
        law, room = self.prior, _KEPT_BYTES
        kept: list[tuple[Segment, np.ndarray, list[Passed]]] = []
        for segment in pieces:
            passed = list(self.forward([segment], law))
            room -= sum(one.filtered.laws.nbytes for one in passed)
            kept.append((segment, law, passed if room > 0 else []))
            law = passed[-1].filtered.laws[passed[-1].length].copy()
        while kept:
            segment, law, passed = kept.pop()
            yield segment, (passed or list(self.forward([segment], law)))[::-1]

    def sweep(
        self, pieces: Iterable[Segment], regimes: Any = None, *, last: Any = None, gradient: bool = False
    ) -> Iterator[tuple[Segment, list[Passed]]]:
        """Both passes, with the segments from last to first, and the parts of each in their own order.

        With `last`, the smoother is tilted so that the regimes have these (m,) chances at the last row.
        """
        later = None
        for segment, passed in self.reversed(pieces):
            swept = []
            for one in passed:
                later = self._at_end(one.filtered.laws[one.length], last) if later is None else later
                arguments = one.rows, one.filtered, later, np.int32(one.length), regimes
                smoothed = _backward(self.chain, *arguments, clock=self.clock, gradient=gradient)
                later = smoothed.later
                swept.append(one._replace(smoothed=smoothed._replace(arcs=smoothed.arcs[: self._rows])))
            yield segment, swept[::-1]

    def _at_end(self, law: np.ndarray, last: np.ndarray | None) -> np.ndarray:
        if last is None:
            return np.ones_like(law)
        inside = self.clock.member(self.counts, self.grid, 1)
        return np.ones_like(law) * ((last / np.maximum(inside @ law.sum(0), 1e-200)) @ inside)

    def loglik(self, pieces: Iterable[Segment]) -> float:
        return sum(float(one.filtered.loglik) for one in self.forward(pieces))

    def loglik_and_gradient(self, pieces: Iterable[Segment]) -> tuple[float, np.ndarray]:
        """The log-likelihood, and its exact gradient in the vector."""
        loglik, gradient, by_chain = 0.0, np.zeros(len(self.vector)), 0.0
        for segment, swept in self.sweep(pieces, gradient=True):
            loglik += sum(float(one.filtered.loglik) for one in swept)
            by_chain += sum(one.smoothed.by_chain for one in swept)
            self._add_evidence(gradient, segment, [one.smoothed.arcs for one in swept])
        prepared, jacobian = self._prepared
        gradient[self._clock[1]] = np.einsum(
            "ij,j", jacobian, _chain_back(prepared, by_chain, clock=self.clock, grid=self.grid)
        )
        return loglik, gradient

    def _add_evidence(self, gradient: np.ndarray, segment: Segment, arcs: list[np.ndarray]) -> None:
        """Add the gradient that passes through the segment's table, given the smoothed chances of its parts."""
        slope = np.concatenate([*arcs, np.zeros((self._rows, SEGMENT - len(arcs) * arcs[0].shape[1]))], axis=1)
        if segment.label is not None:
            part, index, known = self._labels
            own, slope = _labelled_back(self.vector[index], (known, segment.label), slope, part=part, m=self.regimes)
            gradient[index] += own
        for (part, index, known), x in zip(self._channels, segment.x, strict=True):
            series = x, segment.inputs, np.int32(segment.length)
            gradient[index] += _densities_back(self.vector[index], known, slope, *series, part=part, arcs=self.arcs)
