"""Several quantities across the lanes, in the form that compiles best for their number.

A few are a list of flat arrays, one each. Many are a list of one matrix, so that compile time
does not grow with the model. Elementwise code that maps over the list serves both.
"""

import contextlib
import contextvars
import functools
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from endling.engine.kernel import arithmetic
from endling.engine.kernel.lanes import Pair
from endling.engine.model.definition import Model
from endling.engine.model.lockstep import FEW as FEW

Blocks = list[Array]

_few = contextvars.ContextVar("few", default=FEW)
_MANY = 150
_REDUCTIONS: dict[Any, Callable[..., Array]] = {
    **dict.fromkeys((operator.add, jnp.add), jnp.sum),
    **dict.fromkeys((operator.or_, jnp.logical_or), jnp.bitwise_or.reduce),
    **dict.fromkeys((jnp.maximum, arithmetic.greater), jnp.max),
    **dict.fromkeys((jnp.minimum, arithmetic.lesser), jnp.min),
    operator.mul: jnp.prod,
    jnp.fmin: jnp.nanmin,
}


def few() -> int:
    """The most quantities that are kept as a list."""
    return _few.get()


@contextlib.contextmanager
def sized_for(model: Model) -> Iterator[None]:
    """While a kernel is traced. What goes into a product of matrices had best be one already."""
    token = _few.set(len(Pair) if model.has_arrays else FEW)  # a pair's figures are a list
    try:
        yield
    finally:
        _few.reset(token)


def from_matrix(matrix: Array) -> Blocks:
    return [matrix] if len(matrix) > few() else list(matrix)


def to_matrix(blocks: Blocks, width: int) -> Array:
    rows = [jnp.atleast_2d(block) for block in blocks]
    return jnp.concatenate(rows) if rows else jnp.zeros((0, width))


def per_row(values: Sequence[Any]) -> list[Any]:
    """One constant for each row, in a form that can be mapped beside the blocks."""
    return [np.array(values)[:, None]] if len(values) > few() else list(values)


def each(function: Callable[..., Array], *columns: Sequence[Any]) -> Blocks:
    return [function(*parts) for parts in zip(*columns, strict=True)]


def across(combine: Callable[[Any, Any], Any], blocks: Blocks, empty: Any) -> Array:
    """Combine the rows. Up to `_MANY` go in order, so that rounding is the same on any hardware."""
    if not blocks:
        return jnp.asarray(empty)
    if blocks[0].ndim < 2:
        return functools.reduce(combine, blocks)
    (matrix,) = blocks
    if len(matrix) > (_MANY if few() == FEW else few()):  # a scan would spend its time on the loop
        return _REDUCTIONS[combine](matrix, axis=0)
    return lax.scan(lambda so_far, row: (combine(so_far, row), None), matrix[0], matrix[1:])[0]


def summed(blocks: Blocks) -> Array:
    return across(operator.add, blocks, 0.0)


def running_sums(blocks: Blocks) -> Blocks:
    if not blocks or blocks[0].ndim < 2:
        return list(itertools.accumulate(blocks))
    zero = jnp.zeros_like(blocks[0][0])
    return [lax.scan(lambda so_far, row: (so_far + row,) * 2, zero, blocks[0])[1]]


def last(blocks: Blocks) -> Array:
    return jnp.atleast_2d(blocks[-1])[-1] if blocks else jnp.zeros(())


def anywhere(blocks: Blocks) -> Array:
    return across(operator.or_, blocks, False)


def largest(blocks: Blocks) -> Array:
    return across(jnp.maximum, blocks, 0.0)


def smallest(blocks: Blocks) -> Array:
    """A NaN is passed over."""
    return across(jnp.fmin, blocks, np.inf)


def down(combine: Callable[[Any, Any], Any], matrix: Array) -> Array:
    """As `across`, for a matrix of any size."""
    return across(combine, from_matrix(matrix), 0.0)


def first(marked: Array) -> Array:
    """A matrix of truths, with only the first in each column left true."""
    rows = np.arange(len(marked))[:, None]
    return rows == down(jnp.minimum, jnp.where(marked, rows, len(marked)))  # type: ignore[no-any-return]


def picked(pick: Array, matrix: Array) -> Array:
    return down(jnp.add, jnp.where(pick, matrix, 0.0))


def choose(weights: Blocks, target: Array) -> Array:
    """The row whose stretch of the running sum holds `target`, or the number of rows if none.

    A row of weight zero has no stretch, so it is never chosen.
    """

    def count(carry: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
        running = carry[0] + row
        return (running, carry[1] + jnp.where(running <= target, 1, 0)), None

    carry = (jnp.zeros_like(target), jnp.zeros(target.shape, jnp.int64))
    if weights and weights[0].ndim == 2:
        return lax.scan(count, carry, weights[0])[0][1]
    for row in weights:
        carry = count(carry, row)[0]
    return carry[1]


def either(test: Any, one: Any, other: Any) -> Any:
    """As `where`, but a test that is known beforehand leaves nothing to compute."""
    return jnp.where(test, one, other) if np.ndim(test) else one if test else other
