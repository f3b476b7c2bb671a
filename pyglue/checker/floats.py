"""A floating-point solution of x = Ax + b, with a proved bound on its error."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import arb
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from pyglue.checker.precision import Real


def factorise(rows: Sequence[dict[int, Real]]) -> Callable[[Any], Any] | None:
    """A solver for (I - A) x = b in floats, or None if the matrix is singular in floats."""
    entries = [float(coefficient) for row in rows for coefficient in row.values()]
    places = [unknown for unknown, row in enumerate(rows) for _ in row], [other for row in rows for other in row]
    matrix = eye_array(len(rows), format="csc") - csc_array((entries, places), shape=(len(rows), len(rows)))
    try:
        solve: Callable[[Any], Any] = splu(matrix).solve
    except RuntimeError:
        return None
    return solve


def enclose(rows: Sequence[dict[int, Real]], constants: Sequence[Real]) -> list[Real]:
    """Balls that hold the solution. They are unbounded where floats cannot tell.

    The inverse of I - A has no negative entry. So if (I - A) z >= d > 0 in every row, and no residual of x is
    larger than r, then x is within z r / d of the solution. Both premises are checked in ball arithmetic.
    """
    unbounded = [arb(0, float("inf"))] * len(rows)
    if (solve := factorise(rows)) is None:
        return unbounded
    guess = [arb(value) for value in solve(np.array([float(constant) for constant in constants])).tolist()]
    visits = [arb(value) for value in solve(np.ones(len(rows))).tolist()]
    residuals = [image - constant for image, constant in zip(_apply(rows, guess), constants, strict=True)]
    if not all(image > 0.5 for image in _apply(rows, visits)) or not all(map(arb.is_finite, residuals)):
        return unbounded
    error = arb(0, 2) * max(residual.abs_upper() for residual in residuals)
    return [value + error * weight for value, weight in zip(guess, visits, strict=True)]


def _apply(rows: Sequence[dict[int, Real]], vector: Sequence[Real]) -> list[Real]:
    return [
        own - sum(coefficient * vector[other] for other, coefficient in row.items())
        for own, row in zip(vector, rows, strict=True)
    ]
