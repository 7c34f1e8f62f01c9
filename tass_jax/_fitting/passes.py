"""The filter's passes as kernels, chained on the host.

The clock's moves, each channel's densities and the two passes are compiled apart, and take segments of one
length. So no kernel depends on the series' length or on the number of channels, and each is quick to compile.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from tass_jax._core import filtering
from tass_jax._core.arrays import Array, Values
from tass_jax._core.clocks import CLOCKS
from tass_jax._core.clocks.base import Chain, Clock, Grid
from tass_jax._core.emissions.base import Inputs, log_densities
from tass_jax._core.filtering import Filtered, Stretch
from tass_jax._core.labels import with_labels
from tass_jax._core.parametrisation import Parametrisation, Part, flat, parts_of
from tass_jax._core.params import Params, arcs_of
from tass_jax._core.series import Data
from tass_jax._runtime.kernel import Kernel

SEGMENT = 768
_KEPT_BYTES = 2**27  # of filtered laws. Beyond this they are filtered again on the way back.


class Segment(NamedTuple):
    """Up to `SEGMENT` rows, padded with missing ones."""

    length: int
    x: tuple[np.ndarray, ...]  # by channel. These and the inputs begin with the rows that the first one remembers.
    inputs: Inputs
    label: np.ndarray | None
    fresh: np.ndarray
    phase: np.ndarray


def segments(data: Data, like: Params, begin: int = 0, end: int | None = None) -> Iterator[Segment]:
    """The rows from `begin` to `end`, in segments."""
    context, end = max(like.ar_order, 1), len(data.x) if end is None else end
    for first in range(begin, end, SEGMENT):
        length = min(SEGMENT, end - first)
        rows = data.rows(first - context, first + length).rows(0, context + SEGMENT)
        label = None if rows.label is None else rows.label[context:].astype(np.int32)
        columns = tuple(np.ascontiguousarray(rows.x.T))
        yield Segment(length, columns, rows.inputs, label, rows.time[context:] == 0, rows.phase[context:])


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


def _channel(coordinates: Array, known: Array, x: Array, inputs: Inputs, *, part: Part, arcs: int) -> Array:
    return log_densities(part.component, _values(part, coordinates, known), x, inputs, arcs)[:, -SEGMENT:]


_densities = Kernel(_channel)


@Kernel
def _densities_back(coordinates: Array, rest: Any, slope: Array, *, part: Part, arcs: int) -> Array:
    return jax.grad(lambda u: (_channel(u, *rest, part=part, arcs=arcs) * slope).sum())(coordinates)


def _labels(coordinates: Array, table: Array, known: Array, label: Array, *, part: Part, m: int) -> Array:
    return with_labels(_values(part, coordinates, known), table, label, m)


_labelled = Kernel(_labels)


@Kernel
def _labelled_back(coordinates: Array, rest: Any, slope: Array, *, part: Part, m: int) -> tuple[Array, Array]:
    # The labels act linearly on the table, so its values do not matter here.
    return jax.grad(lambda u, table: (_labels(u, table, *rest, part=part, m=m) * slope).sum(), (0, 1))(
        coordinates, slope
    )


@Kernel
def _forward(chain: Chain, rows: Stretch, law: Array, length: Array, *, clock: Clock) -> Filtered:
    return filtering.forward(clock, chain, rows, law, length)


@Kernel
def _backward(
    chain: Chain, rows: Stretch, filtered: Filtered, later: Array, length: Array, *, clock: Clock
) -> tuple[filtering.Smoothed, Array]:
    smoothed = filtering.backward(clock, chain, rows, filtered, later, length)
    by_chain = jax.grad(filtering.linear_in_chain(clock, rows, filtered.laws, smoothed.pulls))(chain)
    return smoothed, ravel_pytree(by_chain)[0]


class Swept(NamedTuple):
    """One segment, after both passes."""

    segment: Segment
    rows: Stretch
    filtered: Filtered
    smoothed: filtering.Smoothed
    by_chain: np.ndarray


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

    def at(self, vector: np.ndarray) -> "Passes":
        """The same filter at another point."""
        moved = object.__new__(Passes)
        moved.__dict__.update(
            {name: v for name, v in vars(self).items() if name not in ("_prepared", "chain")}, vector=vector
        )
        return moved

    @cached_property
    def _prepared(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        part, index, known = self._clock
        return _prepare(self.vector[index], known, self.counts, part=part._replace(component=self.clock))

    @cached_property
    def chain(self) -> Chain:
        return _chain(self._prepared[0], clock=self.clock, grid=self.grid)

    def stretch(self, segment: Segment) -> Stretch:
        """The segment's evidence."""
        table = np.zeros((self._rows, SEGMENT))
        for (part, index, known), x in zip(self._channels, segment.x, strict=True):
            table += _densities(self.vector[index], known, x, segment.inputs, part=part, arcs=self.arcs)
        if segment.label is not None:
            part, index, known = self._labels
            table = _labelled(self.vector[index], table, known, segment.label, part=part, m=self.regimes)
        return Stretch(table[self._padding], self.member, segment.fresh, segment.phase)

    def _filtered(self, segment: Segment, law: np.ndarray) -> tuple[Stretch, Filtered]:
        rows = self.stretch(segment)
        return rows, _forward(self.chain, rows, law, np.int32(segment.length), clock=self.clock)

    def forward(self, pieces: Any, law: np.ndarray | None = None) -> Iterator[tuple[Segment, Stretch, Filtered]]:
        """Filter segments in turn, from the law one step before them."""
        law = self.chain.start if law is None else law
        for segment in pieces:
            rows, filtered = self._filtered(segment, law)
            law = filtered.laws[segment.length]
            yield segment, rows, filtered

    def reversed(self, pieces: Any) -> Iterator[tuple[Segment, Stretch, Filtered]]:
        """The results of `forward` from last to first, in bounded memory."""
        kept: list[tuple[Segment, Any]] = []
        for segment, rows, filtered in self.forward(pieces):
            room = len(kept) * filtered.laws.nbytes < _KEPT_BYTES
            kept.append((segment, (rows, filtered) if room else filtered.laws[0].copy()))
        while kept:
            segment, saved = kept.pop()
            rows, filtered = saved if isinstance(saved, tuple) else self._filtered(segment, saved)
            yield segment, rows, filtered

    def sweep(self, pieces: Any) -> Iterator[Swept]:
        """Both passes, with the segments from last to first."""
        later = np.ones_like(self.chain.start)
        for segment, rows, filtered in self.reversed(pieces):
            smoothed, by_chain = _backward(
                self.chain, rows, filtered, later, np.int32(segment.length), clock=self.clock
            )
            later = smoothed.later
            yield Swept(segment, rows, filtered, smoothed._replace(arcs=smoothed.arcs[: self._rows]), by_chain)

    def loglik(self, pieces: Any) -> float:
        return sum(float(filtered.loglik) for _, _, filtered in self.forward(pieces))

    def loglik_and_gradient(self, pieces: Any) -> tuple[float, np.ndarray]:
        """The log-likelihood, and its exact gradient in the vector."""
        loglik, gradient, by_chain = 0.0, np.zeros(len(self.vector)), 0.0
        for segment, _, filtered, smoothed, by_these_moves in self.sweep(pieces):
            loglik, by_chain, slope = loglik + float(filtered.loglik), by_chain + by_these_moves, smoothed.arcs
            if segment.label is not None:
                part, index, known = self._labels
                own, slope = _labelled_back(
                    self.vector[index], (known, segment.label), slope, part=part, m=self.regimes
                )
                gradient[index] += own
            for (part, index, known), x in zip(self._channels, segment.x, strict=True):
                gradient[index] += _densities_back(
                    self.vector[index], (known, x, segment.inputs), slope, part=part, arcs=self.arcs
                )
        prepared, jacobian = self._prepared
        gradient[self._clock[1]] = np.einsum(
            "ij,j", jacobian, _chain_back(prepared, by_chain, clock=self.clock, grid=self.grid)
        )
        return loglik, gradient
