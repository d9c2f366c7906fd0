"""A ramp meter as a real signal: one car a green."""

from typing import Any

from spillback.networks.layout import Movement
from spillback.plugin.sumo.calls import direct

_CALL_M = 12.0  # a vehicle this near the line calls for green, as on a demand loop
_YELLOW_S = 4.0
_MOST_CREDIT_VEH = 1.5  # enough to make up for a slow starter, too little for a platoon


class MeterSignal:
    """Rests in red. Green is earned at the rate, and ends when its vehicle has crossed the line.

    It shows green only to a vehicle that has slowed for the red, so the one behind can stop.
    """

    def __init__(self, sumo: Any, exits: tuple[Movement, ...], time_s: float) -> None:
        self.signal = exits[0].signal
        self._on_lane = direct(sumo.lane.getLastStepVehicleIDs)  # rearmost first
        self._position_of = direct(sumo.vehicle.getLanePosition)
        self._show = direct(sumo.trafficlight.setRedYellowGreenState)
        self._groups: dict[str, list[int]] = {}
        for movement in exits:
            self._groups.setdefault(movement.lane, []).append(movement.group)
        self._yielding = {movement.group for movement in exits if movement.yields}
        self._lines_m = {lane: sumo.lane.getLength(lane) for lane in self._groups}
        self._turns = list(self._groups)  # the lane that has waited longest comes first
        self._released: dict[str, str] = {}
        self._state = list(sumo.trafficlight.getRedYellowGreenState(self.signal))
        self._time_s, self._red_from_s = time_s, time_s + _YELLOW_S
        self._credit_veh = 0.0
        self._is_starting = True
        self.rate_veh_h = 0.0
        for lane, groups in self._groups.items():
            self._light(lane, "r" if self._state[groups[0]] == "r" else "y")

    def work(self, time_s: float) -> None:
        earned_veh = self.rate_veh_h * (time_s - self._time_s) / 3600
        self._credit_veh = min(self._credit_veh + earned_veh, _MOST_CREDIT_VEH * len(self._turns))
        self._time_s = time_s
        if self._is_starting:
            if time_s < self._red_from_s:
                return
            self._is_starting = False
            for lane in self._groups:
                self._light(lane, "r")
        for lane, vehicle in self._released.items():
            if vehicle not in self._on_lane(lane):
                del self._released[lane]
                self._light(lane, "r")
                self._follow(vehicle)
                return  # red shows for a step at least
        if self._credit_veh >= 1:
            self._release_one()

    def _release_one(self) -> None:
        for lane in self._turns:
            first = self._first_waiting(lane)
            if first and self._lines_m[lane] - self._position_of(first) < _CALL_M:
                self._credit_veh -= 1
                self._release(lane, first)
                return

    def _follow(self, vehicle: str) -> None:
        """One that changes lane on its green takes it along, since it could not stop for a red."""
        for lane in self._groups:
            if self._first_waiting(lane) == vehicle:
                self._release(lane, vehicle)

    def _first_waiting(self, lane: str) -> str | None:
        vehicles = () if lane in self._released else self._on_lane(lane)
        return vehicles[-1] if vehicles else None

    def _release(self, lane: str, vehicle: str) -> None:
        self._released[lane] = vehicle
        self._turns.remove(lane)
        self._turns.append(lane)
        self._light(lane, "G")

    def _light(self, lane: str, colour: str) -> None:
        for group in self._groups[lane]:
            self._state[group] = colour.lower() if group in self._yielding else colour
        self._show(self.signal, "".join(self._state))
