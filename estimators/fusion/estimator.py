"""The `fusion` estimator: a reading in, an estimate out. `tracker` runs the filter."""

from typing import Literal

from spillback.estimators.base import Estimate, Estimator
from spillback.estimators.correction import Corrector, Weights
from spillback.estimators.parameters import parameter
from spillback.estimators.readings import Reading

Rule = Literal[
    "mid_counts",
    "occupancy",
    "probes",
    "zones",
    "pulse_classes",
    "held_vehicles",
    "error_learning",
    "traffic_learning",
    "recovery",
    "health",
    "short_queues",
]


class Fusion(Estimator):
    """One Bayesian filter for whatever the link has: loops, zones, the signal or meter, probes.

    From pulses, it weighs hypotheses h, each a list of the vehicles in every lane group:

        no pulse for dt:   w(h) <- w(h) exp(-r(h) dt)
        a pulse:           w(h) <- w(h) [(1 - f) (1 - m) (r(h) + u q) + f q]

    r(h) is the rate at which the first vehicle of h would pass the loop, q the flow, m the share
    of vehicles that the loop misses, u the share that no earlier loop saw, and f the chance that
    the pulse is false. Each term is a branch of h. From totals, it weighs Kalman filters for

        n <- n + in - out + b out + noise

    where n is the count and b the loops' net bias. In both, occupancy (`occupancy.py`) and probes
    give a level or a bound for n, with the likelihood in `evidence.py`.
    `docs/methods/fusion.md` has every equation.
    """

    count_noise: float = parameter(
        0.1, "Variance that a loop adds for each vehicle, at the start", gt=0, le=10
    )
    storage_scale: float = parameter(
        1.0, "Vehicles that fit over what the geometry gives, at the start", ge=0.2, le=5
    )
    capacity_scale: float = parameter(
        1.0, "Flow out of a queue over the meter's or green's rate, at the start", ge=0.1, le=10
    )
    travel_scale: float = parameter(1.0, "Free travel time over the usual", ge=0.2, le=5)
    correction: Weights | None = parameter(
        None, "A correction that `spillback calibrate` fitted to true counts"
    )
    without: tuple[Rule, ...] = parameter(
        (), "Parts of the filter to leave out, to see their worth"
    )

    def start(self) -> None:
        from spillback.estimators.fusion.tracker import Tracker  # Numba takes a while to load

        self._tracker = Tracker(self)
        self.resume()

    def resume(self) -> None:
        """Forget the traffic, and keep what was learnt about the site."""
        self._tracker.restart()
        self._corrector = Corrector(self.link, self.correction) if self.correction else None

    def update(self, reading: Reading) -> Estimate:
        estimate = self._tracker.update(reading)
        return self._corrector.apply(reading, estimate) if self._corrector else estimate
