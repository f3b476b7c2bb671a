"""A program in floating point. It only guides the search: nothing here is a proof."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import SuperLU, splu

from pyglue.core.program import Hint, Program, uniform
from pyglue.runtime.work import Budget, Work, charge

Vector = NDArray[np.float64]
_WANTED_SLACK = 0.003
_STEPS = 200
_SMALLEST_PROBABILITY = 1e-7
_UNEVEN_ERRORS = 4
_RANGE = 10**5
"""Solvers work to about 1e-6, so numbers more than this far from 1 drown in their tolerances."""


class FloatProgram:
    """Its methods raise FloatingPointError where the equations are singular in floating point."""

    def __init__(self, program: Program) -> None:
        self._size, self._action_count = len(program.equations), program.action_count
        terms = [(row, term) for row, equation in enumerate(program.equations) for term in equation]
        # The index -1 picks the 1 that is appended to the probabilities and to the node values.
        self._rows = np.array([row for row, _ in terms], dtype=int)
        self._actions = np.array([-1 if term.action is None else term.action for _, term in terms], dtype=int)
        self._nodes = np.array([-1 if term.node is None else term.node for _, term in terms], dtype=int)
        self._coefficients = np.array([float(term.coefficient) for _, term in terms])
        self._constrained = np.array([constraint.node for constraint in program.constraints], dtype=int)
        self._thresholds = np.array([float(constraint.bound) for constraint in program.constraints])
        signs = np.array([1 if constraint.comparison.is_lower_bound else -1 for constraint in program.constraints])
        self._scales = signs / np.maximum(1, np.abs(self._thresholds))

    def slacks(self, point: Hint | Vector) -> Vector:
        """By how much each constraint is met."""
        return self._slacks(self._solve(point)[1])

    def gradient(self, point: Hint | Vector, weights: Vector) -> Vector:
        """The derivative of the weighted sum of the slacks by each action variable."""
        factors, values = self._solve(point)
        adjoint = factors.solve(np.bincount(self._constrained, weights * self._scales, self._size), trans="T")
        effects = adjoint[self._rows] * self._coefficients * np.append(values, 1)[self._nodes]
        return np.bincount(self._actions + 1, effects, self._action_count + 1)[1:].astype(float)

    def amplification(self, point: Hint) -> float:
        """About how much an error in the equations grows in their solution."""
        # Errors that are all alike can cancel in stationary equations, so uneven ones are tried too.
        uneven = np.random.default_rng(0).uniform(-1, 1, (self._size, _UNEVEN_ERRORS))
        return float(np.abs(self._solve(point)[0].solve(np.column_stack([np.ones(self._size), uneven]))).max())

    def _slacks(self, values: Vector) -> Vector:
        return np.asarray((values[self._constrained] - self._thresholds) * self._scales)

    def _solve(self, point: Hint | Vector) -> tuple[SuperLU, Vector]:
        weights = self._coefficients * np.append(np.asarray(point, dtype=float), 1)[self._actions]
        inner = self._nodes >= 0
        matrix = csc_array((weights[inner], (self._rows[inner], self._nodes[inner])), shape=(self._size, self._size))
        try:
            factors = splu(eye_array(self._size, format="csc") - matrix)
        except RuntimeError as error:
            raise FloatingPointError(str(error)) from error
        charge(Work.FACTORISATION, matrix.nnz + factors.nnz)
        values = factors.solve(np.bincount(self._rows[~inner], weights[~inner], self._size).astype(float))
        if not np.isfinite(values).all():
            raise FloatingPointError("the node values overflow")
        return factors, values


def ascend(program: Program, start: Hint, seconds: float) -> list[float]:
    """The point with the largest least slack that exponentiated gradient steps reach from the start."""
    budget = Budget.of(seconds)
    floats = FloatProgram(program)
    sizes = [len(group) for group in program.distributions]
    firsts = [group[0] for group in program.distributions]

    def totals(values: Vector) -> Vector:
        return np.repeat(np.add.reduceat(values, firsts), sizes)

    def inside(weights: Vector) -> Vector:
        weights = np.maximum(weights, _SMALLEST_PROBABILITY)
        return weights / totals(weights)

    def shortfalls(slacks: Vector) -> Vector:
        return np.maximum(2 * wanted - slacks, 0)

    best = point = inside(np.asarray(start, dtype=float))
    wanted, length = _WANTED_SLACK, 1.0
    try:
        best_slack = (slacks := floats.slacks(point)).min()
        for _ in range(_STEPS):
            if slacks.min() >= wanted or length < 1e-9 or budget.is_spent:
                break
            gradient = floats.gradient(point, shortfalls(slacks))
            advantage = gradient - totals(gradient * point)
            spread = np.sqrt(np.sum(point * advantage**2) / len(sizes))
            if not spread > 0:
                break
            trial = inside(point * np.exp(np.clip(length * advantage / spread, -2, 2)))
            trial_slacks = floats.slacks(trial)
            if np.linalg.norm(shortfalls(trial_slacks)) < np.linalg.norm(shortfalls(slacks)):
                point, slacks, length = trial, trial_slacks, min(1.5 * length, 4)
            else:
                length /= 3
            if slacks.min() > best_slack:
                best, best_slack = point, slacks.min()
    except FloatingPointError:
        pass  # The best point so far is still worth trying.
    return [float(probability) for probability in best]


def is_well_conditioned(program: Program) -> bool:
    """Whether floating point is fine enough for a solver's "infeasible" to be believed."""
    coefficients = (abs(term.coefficient) for equation in program.equations for term in equation)
    if not all(1 / _RANGE <= coefficient <= _RANGE for coefficient in coefficients):
        return False
    if any(abs(constraint.bound) > _RANGE for constraint in program.constraints):
        return False
    try:
        return FloatProgram(program).amplification(uniform(program)) <= _RANGE
    except FloatingPointError:
        return False
