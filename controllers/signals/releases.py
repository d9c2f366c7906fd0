"""What each junction tells the next: the vehicles that it has released, and those that it will."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from spillback.controllers.signals.base import SignalPolicy
from spillback.controllers.signals.turning import NextLink

_SOON_S = 8  # vehicles that are to leave within this time already call the next signal


class Release:
    """The traffic from one junction towards one link. Times are those at the link's entry."""

    def __init__(self, after: NextLink, source: SignalPolicy) -> None:
        self.source = source
        self.after, self.drive_s = after, after.drive_s
        self.flow_veh_s = 0.0
        """The mean."""
        self.sent: deque[tuple[float, float]] = deque()
        """The time and the number of the vehicles that have left and not yet arrived."""
        self.planned_from_s = 0.0
        self.planned_veh: NDArray[np.float64] = np.zeros(0)
        """For each second from then."""
        self.soon_veh = 0.0
        """Those that have left, or are about to."""
        self.waiting_veh = 0.0
        """Those that have green, and would be held up if the link were full."""

    def relearn(self) -> None:
        after = self.after
        self.flow_veh_s = sum(g.flow_veh_s * g.shares[after.name] for g in after.feeders)

    def observe(self, time_s: float, period_s: float) -> None:
        sent_veh = 0.0
        for group in self.after.feeders:
            if group.left_veh:
                sent_veh += group.left_veh * group.shares[self.after.name]
        if sent_veh:
            self.sent.append((time_s - period_s / 2 + self.drive_s, sent_veh))
        while self.sent and self.sent[0][0] <= time_s:
            self.sent.popleft()

    def announce(self, time_s: float, stage: int, planned_veh: NDArray[np.float64]) -> None:
        self.planned_from_s, self.planned_veh = time_s + self.drive_s, planned_veh
        self.soon_veh = sum(planned_veh[:_SOON_S].tolist())
        for _, veh in self.sent:
            self.soon_veh += veh
        self.waiting_veh = 0.0
        for group in self.after.feeders:
            if group.turns[stage]:  # in a shared lane, those bound elsewhere are held up too
                held_up = min(2 * group.shares[self.after.name], 1.0)
                self.waiting_veh += held_up * group.estimate.value


Board = dict[str, list[Release]]
"""By link, what is on its way there. The junctions of a network share one."""
