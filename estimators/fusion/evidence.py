"""Evidence on the count, in one form that both filters take, and what probes give of it.

Each piece of evidence names a level, `packing * storage_veh + offset_veh`, and has the likelihood

    L(n) = below Phi(-z) + at exp(-z^2 / 2) + above Phi(z) + outlier,    z = (n - level) / sd

`packing` is how many vehicles really stand on a stretch, over what its geometry gives.
"""

from typing import NamedTuple

from spillback.estimators.fusion.compiled import clip, kernel
from spillback.estimators.fusion.curves import WAVE_M_S, passed_after_own, passed_since
from spillback.estimators.fusion.probes import LEAVES, STOPS
from spillback.estimators.fusion.state import (
    AT_LOOP,
    ENTRY,
    EXIT,
    PROBE_LEAVES,
    PROBE_REPORTS,
    PROBE_STOPS,
    TRAFFIC_LEARNING,
    WHOLE,
    State,
)

OUTLIER = 0.02
"""The likelihood of evidence that has nothing to do with the count, against 1 for a perfect fit."""
LEVEL_VAR = 1.0
"""The variance of where a queue ends, in each lane."""
SPACING_VAR = 0.05
"""The variance that each queued vehicle adds, through its own length and gap."""
DRIVING_VAR = 0.3
"""The variance for each vehicle that may still be driving up."""
MISCOUNT_VAR = 0.06
OVERTAKING_VAR = 0.45
"""The variance that each vehicle behind a probe adds: by miscounts, and in several lanes."""
PROBE_DIFFER = 0.33
"""The standard deviation of the queue in a probe's lane, over the mean in all the lanes."""
GROUPS_FILL = 0.8
"""How full the other lanes are beside a standing probe, where they have green at other times."""
LEAST_SCALE = 0.7
SCALE_MEMORY = 25.0
"""The variance of a kind of evidence is learnt over this many pieces, down to that share."""
MISFIT_MEMORY = 30.0
"""Over how many innovations the share of outliers is taken."""
MISFIT_FROM = 0.35
MISFIT_UNTIL = 0.2
"""The shares of unexplained innovations at which a misfit is declared, and is over."""


class Evidence(NamedTuple):
    kind: int
    part: int
    """The streams to which the level applies, with a bit for each."""
    storage_veh: float
    offset_veh: float
    variance: float
    below: float
    at: float
    above: float
    outlier: float
    """1 if there is no evidence."""


@kernel
def no_evidence() -> Evidence:
    return Evidence(AT_LOOP, WHOLE, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@kernel
def at_most(kind: int, part: int, storage: float, offset: float, variance: float) -> Evidence:
    return Evidence(kind, part, storage, offset, variance, 1.0, 0.0, 0.0, OUTLIER)


@kernel
def at_level(kind: int, part: int, storage: float, offset: float, variance: float) -> Evidence:
    return Evidence(kind, part, storage, offset, variance, 0.0, 1.0, 0.0, OUTLIER)


@kernel
def at_least(kind: int, part: int, storage: float, offset: float, variance: float) -> Evidence:
    return Evidence(kind, part, storage, offset, variance, 0.0, 0.0, 1.0, OUTLIER)


@kernel
def probe_in_line(s: State, event: int) -> Evidence:
    """The count is the vehicles ahead of a probe, the probe, and those that entered after it."""
    kind, time_s = s.probe[event, 0], s.probe[event, 1]
    place_m, entered_s = s.probe[event, 2], s.probe[event, 3]
    if not s.uses[PROBE_REPORTS] or kind not in (STOPS, LEAVES):
        return no_evidence()
    beside = clip(s.lanes_mean - 1.0, 0.0, 1.0)
    behind_veh = passed_after_own(s, ENTRY, entered_s, 1.0)
    variance = 0.1 + (MISCOUNT_VAR + OVERTAKING_VAR * beside) * behind_veh
    variance += s.blind[0] * s.flow_veh_s * (s.end_s - entered_s)
    if kind == LEAVES:
        gone_veh = passed_after_own(s, EXIT, time_s, 1.0)
        variance += MISCOUNT_VAR * gone_veh + (0.15 * place_m) ** 2  # it holds the time unseen
        if s.streams > 2:
            variance += LEVEL_VAR + (PROBE_DIFFER * s.mean_veh) ** 2
        return at_level(PROBE_LEAVES, WHOLE, 0.0, behind_veh - gone_veh, variance)
    ahead_m = s.length_m - place_m
    gone_veh = passed_since(s, EXIT, time_s - ahead_m / WAVE_M_S)
    storage_veh = ahead_m * s.jam_veh_m * _lane_use(s) * (GROUPS_FILL if s.streams > 2 else 1.0)
    variance += LEVEL_VAR * s.lanes_mean + SPACING_VAR * storage_veh + MISCOUNT_VAR * gone_veh
    variance += (PROBE_DIFFER * beside * storage_veh) ** 2
    return at_level(PROBE_STOPS, WHOLE, storage_veh, 0.9 + behind_veh - gone_veh, variance)


@kernel
def _lane_use(s: State) -> float:
    """The mean flow in a lane, over that in a probe's lane, which is likelier to be a busy one."""
    lanes, passed_veh, square = s.lanes[s.exit] - s.side_exits, 0.0, 0.0
    for lane in range(lanes):
        own_veh = s.lane_veh[s.exit, lane] + 3.0
        passed_veh, square = passed_veh + own_veh, square + own_veh**2
    return float(passed_veh**2 / square / lanes) if lanes > 0 else 1.0


@kernel
def learn_scale(s: State, evidence: Evidence, innovation_veh: float, prior_var: float) -> None:
    """Move the variance of this kind of evidence towards what its innovations show."""
    if s.uses[TRAFFIC_LEARNING]:
        scale = s.evidence_scale[evidence.kind]
        own_var = scale * evidence.variance
        squared = innovation_veh**2 / (own_var + prior_var)
        is_beyond = evidence.above if innovation_veh < 0.0 else evidence.below
        if evidence.at or (is_beyond and squared > 1.0):
            step = own_var / (own_var + prior_var) * (min(squared, 6.0) - 1.0) / SCALE_MEMORY
            s.evidence_scale[evidence.kind] = clip(scale * (1.0 + step), LEAST_SCALE, 30.0)


@kernel
def note_outlier(s: State, evidence: Evidence, chance: float) -> None:
    """An upper bound that holds is no test of the model, so it counts only as far as it fails."""
    note_fit(s, chance, 1.0 - (1.0 - chance) * evidence.below)


@kernel
def note_fit(s: State, unexplained: float, weight: float) -> None:
    """Keep the recent share of innovations that the model could not explain."""
    s.misfit += min(weight / MISFIT_MEMORY, 1.0) * (unexplained - s.misfit)
