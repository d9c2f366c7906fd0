"""One normal quantity, given that it is above a bound."""

from math import erfc, exp, pi, sqrt

_ROOT_2, _ROOT_2_PI = sqrt(2), sqrt(2 * pi)
_FURTHEST_SD = 20.0  # a bound that is further off would have a chance of 0, in floats
_LEAST_DENSITY = 1e-200

# A Gaussian regrows its tail past a bound that it has already met, so a bound that is repeated
# every step would push it ever further off. The push fades out between these two distances.
NEAR_SD = 0.5
CLEAR_SD = 2.5


def chance_below(z: float) -> float:
    return 0.5 * erfc(-z / _ROOT_2)


def density_at_zero(mean: float, variance: float) -> float:
    return exp(-0.5 * mean * mean / variance) / sqrt(variance) / _ROOT_2_PI + _LEAST_DENSITY


def above(
    mean: float, variance: float, bound: float = 0.0, blur: float = 0.0, doubt: float = 0.0
) -> tuple[float, float, float]:
    """The chance that a quantity is above a bound, and its mean and variance if so.

    `blur` is the variance of the bound, and `doubt` the chance that it does not hold.
    """
    spread = sqrt(variance + blur)
    z = (mean - bound) / spread
    if z > CLEAR_SD:
        return 1.0, mean, variance
    if z < -_FURTHEST_SD:
        z = -_FURTHEST_SD
    chance = doubt + (1.0 - doubt) * 0.5 * erfc(-z / _ROOT_2)
    hazard = (1.0 - doubt) * exp(-0.5 * z * z) / _ROOT_2_PI / chance
    if z > NEAR_SD:
        hazard *= (CLEAR_SD - z) / (CLEAR_SD - NEAR_SD)
    pull = variance / spread
    return chance, mean + pull * hazard, variance - pull * pull * hazard * (hazard + z)
