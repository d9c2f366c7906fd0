"""The units of a site's columns, and checks that the numbers are in them."""

from collections.abc import Mapping

import numpy as np

from spillback.estimators.errors import InputError
from spillback.runs.field.data.number_cells import Floats
from spillback.runs.field.site import Site

_M_S_PER_UNIT = {"km/h": 1 / 3.6, "mph": 0.44704, "m/s": 1.0}
_HIGHEST_NUMBER = 1e6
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


def check_occupancy_range(cells: Floats, where: str, site: Site) -> None:
    """A few cells above the range are a loop's faults. Many different ones show another unit."""
    over = cells[cells > _full_occupancy(site)]
    if site.occupancy_unit == "fraction" and len(over) > (cells > 0).sum() / 4:
        raise InputError(
            f"{where}: occupancy is often above 1, so it looks like percent. Set "
            'occupancy_unit = "percent" in the site file.'
        )
    # An error code, such as 255, is the same each time.
    if not site.occupancy_unit and len(over) > (cells > 0).sum() / 4 and len(set(over)) > 5:
        raise InputError(
            f"{where}: occupancy is often above 100, so it does not look like percent. Convert "
            'it, or add occupancy_unit = "percent" to the site file to take those cells as missing.'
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
                usual = np.median(values[name][values[name] > 0])
                too_high[name] = usual > max(1, _MOST_LANE_FLOW_VEH_H * lanes * period_s / 3600)
    if sum(too_high.values()) > len(too_high) / 2:
        name = next(name for name in too_high if too_high[name])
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
