"""A Gaussian belief over states: the Kalman filter's algebra, and nothing of traffic.

With so few states, numpy's time goes into being called. So the mean is a last row under the
covariance, where one call moves both, and every result goes into an array that is already there.
"""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

Terms = Sequence[tuple[int, float]]
"""A weighted sum of states, as (index, weight). Each state appears once at most."""

Quantity = tuple[Terms, float, float]
"""Its terms, a constant, and the variance of its own noise."""

Pair = tuple[float, float, float, float, float]
"""Two quantities: both means, then the first's variance, the covariance, the second's variance."""


class Belief:
    """The mean x and covariance P of the states. Its public arrays take one element at a time."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._table = np.zeros((size + 1, size))
        self._covariance = self._table[:size]
        self.mean, self.covariance = _cells(self._table[size]), _cells(self._covariance)

        self._transition, self._added = np.eye(size, order="F"), np.zeros_like(self._table)
        self._transposed = self._transition.T
        self.transition = _cells(self._transition)
        """F in `predict`."""
        self.shift = _cells(self._added[size])
        """u in `predict`."""
        self.noise = _cells(self._added.ravel()[: size * size : size + 1])
        """The diagonal of Q in `predict`."""

        self._work = np.zeros_like(self._table)
        self._work_covariance, self._work_mean = self._work[:size], _cells(self._work[size])
        self._one, self._two = _Look(size, 1), _Look(size, 2)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy needs views of its own arrays."""
        return Belief, (self.size,), (self._table, self._transition, self._added)

    def __setstate__(self, arrays: tuple[Floats, Floats, Floats]) -> None:
        self._table[:], self._transition[:], self._added[:] = arrays

    def widen(self, index: int, variance: float) -> None:
        self.covariance[index, index] += variance

    def reset(self, index: int, mean: float, variance: float) -> None:
        """Forget all about one state."""
        self._covariance[index] = self._covariance[:, index] = 0.0
        self.mean[index], self.covariance[index, index] = mean, variance

    def symmetrize(self) -> None:
        """Undo what rounding has done."""
        np.add(self._covariance, self._covariance.T, self._work_covariance)
        np.multiply(self._work_covariance, 0.5, self._covariance)

    def matrix(self, sums: Sequence[Terms]) -> Floats:
        """H for `moments`, with a column for each sum."""
        matrix = np.zeros((self.size, len(sums)))
        for column, terms in enumerate(sums):
            for index, weight in terms:
                matrix[index, column] = weight
        return matrix

    def moments(self, matrix: Floats) -> tuple[list[float], list[list[float]]]:
        """The means H'x and the covariance H'PH of several sums."""
        cross = self._table.dot(matrix)
        return cross[-1].tolist(), matrix.T.dot(cross[:-1]).tolist()

    def predict(self) -> None:
        """x = F x + u,  P = F P F' + Q"""
        self._table.dot(self._transposed, self._work)
        self._transition.dot(self._work_covariance, self._covariance)
        self.mean[:] = self._work_mean
        self._table += self._added

    def observe_zero(self, quantity: Quantity, outlier_sd: float = inf) -> None:
        """The Kalman update. A surprise beyond `outlier_sd` counts as noisier evidence."""
        error, variance = self.look(quantity)
        if (least := (error / outlier_sd) * (error / outlier_sd)) > variance:
            variance = least
        self.revise(error, variance, 0.0, 0.0)

    def look(self, quantity: Quantity) -> tuple[float, float]:
        """A quantity's mean and variance. `revise` may follow."""
        terms, constant, variance = quantity
        look = self._one
        h, cross = look.h_cells, look.cross_cells
        for index, weight in terms:
            h[index] = weight
        self._table.dot(look.h, look.cross)
        for index, weight in terms:
            variance += weight * cross[index]
            h[index] = 0.0
        return cross[-1] + constant, variance

    def revise(self, mean: float, variance: float, new_mean: float, new_variance: float) -> None:
        """Carry a change of belief in the quantity last looked at over to the states.

        With its variance S and the gain K = P H / S:  x += K (change of mean),  P += K (change
        of S) K'
        """
        look = self._one
        look.square_cells[0] = (new_variance - variance) / variance / variance
        look.cross.dot(look.square, look.left)
        look.left_cells[-1] = (new_mean - mean) / variance
        self._table += look.left.dot(look.right, self._work)

    def look_at_pair(self, first: Quantity, second: Quantity) -> Pair:
        """What is believed of two quantities. `revise_pair` may follow."""
        look = self._two
        h, cross, square = look.h_cells, look.cross_cells, look.square_cells
        look.h.fill(0.0)
        for index, weight in first[0]:
            h[2 * index] = weight
        for index, weight in second[0]:
            h[2 * index + 1] = weight
        self._table.dot(look.h, look.cross)
        look.right.dot(look.h, look.square)
        aa, ab, _, bb = square.tolist()
        return cross[-2] + first[1], cross[-1] + second[1], aa + first[2], ab, bb + second[2]

    def revise_pair(self, before: Pair, after: Pair) -> None:
        """As `revise`, where S is a matrix."""
        a, b, aa, ab, bb = before
        new_a, new_b, new_aa, new_ab, new_bb = after
        determinant = aa * bb - ab * ab
        p, q, r = bb / determinant, -ab / determinant, aa / determinant  # 1/S = [[p, q], [q, r]]
        da, db, daa, dab, dbb = new_a - a, new_b - b, new_aa - aa, new_ab - ab, new_bb - bb
        look = self._two
        square, left = look.square_cells, look.left_cells  # square = 1/S (change of S) 1/S
        top_left, top_right = p * daa + q * dab, p * dab + q * dbb
        square[0] = top_left * p + top_right * q
        square[1] = square[2] = top_left * q + top_right * r
        square[3] = (q * daa + r * dab) * q + (q * dab + r * dbb) * r
        look.cross.dot(look.square, look.left)
        left[-2], left[-1] = p * da + q * db, q * da + r * db
        self._table += look.left.dot(look.right, self._work)


class _Look:
    """Room to work on some quantities. The table then changes by `left` times `right`."""

    def __init__(self, size: int, quantities: int) -> None:
        self.h = np.zeros((size, quantities))
        self.cross = np.zeros((size + 1, quantities))
        """P H, over x'H."""
        self.square = np.zeros((quantities, quantities))
        self.left, self.right = np.zeros_like(self.cross), self.cross[:size].T
        self.h_cells, self.cross_cells, self.square_cells, self.left_cells = (
            _cells(array.ravel()) for array in (self.h, self.cross, self.square, self.left)
        )


def _cells(array: Floats) -> Any:
    """A view whose elements are plain floats, which are much quicker than numpy's own."""
    return array.data
