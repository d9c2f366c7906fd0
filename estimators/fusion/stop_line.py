"""The capacity that the signal or meter offers."""

from math import inf
from typing import Literal

from spillback.estimators.fusion.curves import Shape
from spillback.estimators.readings import Reading

START_LOST_S = 0.7  # traffic starts to flow this long after the green begins
YELLOW_USED_S = 2.0  # and flows on for this long after it ends
UNKNOWN_GREEN = 0.5  # the share of the time that an exit of unknown control is taken to be open
MOST_VEH_H = 1e5  # a higher rate is no meter's
CLOCK_S = 1e-3  # what a signal's times may be off by


class StopLine:
    def __init__(self, saturation_veh_s: float, time_s: float) -> None:
        self.saturation_veh_s = saturation_veh_s
        self.control: Literal["meter", "signal", "unknown"] = "unknown"
        self.rate_veh_s = 0.0
        self.offered_veh = self.start_veh = 0.0
        """In all, and before the step."""
        self.open_until_s = -inf
        self.open_share = 1.0
        """The share of the lanes that were open then."""
        self.changed_s = time_s
        """When traffic answers the signal's last change."""
        self._green = self._green_before = 0.0

    def take(self, reading: Reading, start_s: float, end_s: float) -> Shape:
        """Add one period, and tell how its capacity was spread."""
        if 0.0 <= (rate_veh_h := reading.meter_rate_veh_h) < MOST_VEH_H:
            self.control, self.rate_veh_s = "meter", rate_veh_h / 3600.0
        elif shape := self._greens(reading, start_s, end_s):
            self.control, self.rate_veh_s = "signal", self._green * self.saturation_veh_s
            for until_s, green_s in shape:
                if green_s:
                    self.offered_veh += green_s * self.saturation_veh_s
                    self.open_share = green_s / (until_s - start_s)
                    self.open_until_s = until_s
                start_s = until_s
            return shape
        else:
            self.control, self.rate_veh_s = "unknown", UNKNOWN_GREEN * self.saturation_veh_s
        self.offered_veh += self.rate_veh_s * (end_s - start_s)
        return ()

    def _greens(self, reading: Reading, time_s: float, end_s: float) -> Shape:
        """The green as traffic uses it, a little late. Empty if the signal's state is unknown."""
        shape = []
        for span in reading.signal:
            until_s, green = span.end_s, span.green
            if not (0.0 <= green <= 1.0 and time_s <= until_s <= end_s + CLOCK_S):
                return ()
            if green != self._green:
                self.changed_s = time_s + (START_LOST_S if green > self._green else YELLOW_USED_S)
                self._green_before, self._green = self._green, green
            if self.changed_s > time_s:
                change_s = self.changed_s if self.changed_s < until_s else until_s
                shape.append((change_s, (change_s - time_s) * self._green_before))
                time_s = change_s
            if time_s < until_s:
                shape.append((until_s, (until_s - time_s) * green))
                time_s = until_s
        return shape
