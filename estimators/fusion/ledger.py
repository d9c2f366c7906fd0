"""Perfect loops need no filter."""

from collections.abc import Sequence
from math import nan, sqrt

from spillback.estimators.fusion.model import Model
from spillback.estimators.readings import Station

# How far it may lie from the filter's count: on average over MEMORY_S, and at any one time.
TOLERANCE_VEH, TOLERANCE_SD = 0.7, 0.5
MEMORY_S = 120.0
AT_ONE_TIME = 3.0


class Ledger:
    """Vehicles in less vehicles out, from an empty start. NaN once anything shows it is wrong."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.count_veh = 0.0
        self._ahead_veh = [0.0] * len(model.observers)
        """Between each station and the exit."""
        self._mean_gap_veh = 0.0

    def enter(self, stations: Sequence[Station], period_s: float, miscounted: bool) -> None:
        model, ahead_veh, gone_veh = self.model, self._ahead_veh, stations[-1].count_veh
        for index, station in enumerate(stations):
            ahead_veh[index] += station.count_veh - gone_veh
        count_veh = ahead_veh[0]
        is_possible = count_veh % 1 == 0 and min(ahead_veh) >= 0 and max(ahead_veh) == count_veh

        gap_veh = count_veh - model.count_veh
        self._mean_gap_veh += period_s / (MEMORY_S + period_s) * (gap_veh - self._mean_gap_veh)
        most_veh = TOLERANCE_VEH + TOLERANCE_SD * sqrt(model.variance)
        agrees = abs(self._mean_gap_veh) < most_veh and abs(gap_veh) < AT_ONE_TIME * most_veh
        self.count_veh = count_veh if is_possible and agrees and not miscounted else nan
