"""The units of a site's columns, and checks that the numbers are in them."""

from collections.abc import Mapping

import numpy as np

from spillback.estimators.errors import InputError
from spillback.runs.field.data.number_cells import Floats
from spillback.runs.field.site import Site

_M_S_PER_UNIT = {"km/h": 1 / 3.6, "mph": 0.44704, "m/s": 1.0}
_HIGHEST_NUMBER = 1e6
_FEW_ERROR_CODES = 2  # such as 255
_LEAST_TIME_ON_A_LOOP_S = 0.1  # a car at 160 km/h
_MOST_LANE_FLOW_VEH_H = 3000  # well above any lane's capacity


def si_factors(site: Site, period_s: float) -> dict[str, float]:
    """What turns each loop's column into vehicles, a share from 0 to 1, or m/s."""
    factors: dict[str, float] = {}
    for station in site.columns.stations.values():
        factors |= dict.fromkeys(
            station.counts, period_s / 3600 if site.count_unit == "veh/h" else 1
        )
        factors |= dict.fromkeys(station.occupancies, 1 / _full_occupancy(site))
        factors |= dict.fromkeys(station.speeds, _M_S_PER_UNIT[site.speed_unit])
    return factors


def highest_possible(name: str, site: Site) -> float:
    if name in site.columns.occupancies:
        return _full_occupancy(site)
    return 1 if name == site.columns.green else _HIGHEST_NUMBER


def refuse_high_occupancy(values: Mapping[str, Floats], where: str, site: Site) -> None:
    """Values above the range may be one loop's fault. On most loops they show another unit."""
    if site.occupancy_unit == "percent":
        return
    too_high = {}
    for name in site.columns.occupancies:
        if name in values and (in_use := (values[name] > 0) & np.isfinite(values[name])).any():
            over = values[name][in_use & (values[name] > _full_occupancy(site))]
            too_high[name] = len(over) > in_use.sum() / 4 and len(set(over)) > _FEW_ERROR_CODES
    if name := _first_of_most(too_high):
        raise InputError(
            f"{where}, column '{name}': occupancy is often above 1, so it looks like percent. Set "
            'occupancy_unit = "percent" in the site file.'
            if site.occupancy_unit
            else f"{where}, column '{name}': occupancy is often above 100, so it is not percent. "
            'Convert it, or add occupancy_unit = "percent" to the site file to skip those cells.'
        )


def refuse_flows(values: Mapping[str, Floats], where: str, site: Site, period_s: float) -> None:
    """One loop may chatter. If most count more than a road can carry, the unit is wrong."""
    if site.count_unit:
        return
    too_high = {}
    for station in site.columns.stations.values():
        for name in station.counts:
            if (values[name] > 0).any():
                lanes = max(site.lanes / len(station.counts), 1)
                usual = float(np.median(values[name][values[name] > 0]))
                too_high[name] = usual > max(1, _MOST_LANE_FLOW_VEH_H * lanes * period_s / 3600)
    if name := _first_of_most(too_high):
        raise InputError(
            f"{where}, column '{name}': more vehicles than can pass in {period_s:g} s, so it looks "
            'like a flow or a running total. Add count_unit = "veh/h" (or "vehicles") to the site '
            "file, above [columns], or give each interval's own count."
        )


def refuse_fractions(values: Mapping[str, Floats], where: str, site: Site, period_s: float) -> None:
    """A quiet lane can stay under 1%, but its vehicles still take time to cross the loop."""
    if site.occupancy_unit:
        return
    factors = si_factors(site, period_s)
    for station in site.columns.stations.values():
        for lane, name in enumerate(station.occupancies):
            occupancy = values.get(name, np.zeros(0))
            if not (occupancy % 1 > 0).any() or (occupancy > 1).mean() > 0.01:
                continue
            if len(station.counts) == len(station.occupancies) and station.counts[lane] in values:
                count_veh = values[station.counts[lane]] * factors[station.counts[lane]]
                known = np.isfinite(count_veh) & (occupancy <= 1)
                covered_s = occupancy[known].sum() / 100 * period_s
                if covered_s >= _LEAST_TIME_ON_A_LOOP_S * count_veh[known].sum():
                    continue
            raise InputError(
                f"{where}, column '{name}': occupancy stays within 0 to 1, so it looks like a "
                'fraction, not percent. Add occupancy_unit = "fraction" (or "percent") to the '
                "site file, above [columns]."
            )


def _full_occupancy(site: Site) -> float:
    return 1.0 if site.occupancy_unit == "fraction" else 100.0


def _first_of_most(is_odd: Mapping[str, bool]) -> str:
    """The first odd column, if most are odd."""
    odd = [name for name in is_odd if is_odd[name]]
    return odd[0] if len(odd) > len(is_odd) / 2 else ""
