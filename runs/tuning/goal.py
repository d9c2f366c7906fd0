"""What makes one trial better than another: an objective, and limits that every run must keep."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import isfinite, nan
from typing import NamedTuple

from spillback.estimators.errors import InputError, unknown

METRICS = {
    "tts_veh_h": ("total time spent", "veh·h"),
    "delay_s": ("mean delay", "s"),
    "stops": ("stops", "per vehicle"),
    "spillback_s": ("spillback", "s"),
    "ramp_spillback_s": ("spillback at ramps", "s"),
    "mean_wait_s": ("mean wait", "s"),
    "max_wait_s": ("longest wait", "s"),
    "throughput_veh_h": ("throughput", "veh/h"),
    "unfinished_veh": ("unfinished trips", ""),
    "collisions": ("collisions", ""),
    "teleports": ("teleports", ""),
    "rmse": ("the estimate's RMSE", ""),
    "mae": ("the estimate's MAE", ""),
}
"""Those of a run's metrics that can be better or worse, each with its name and its unit."""
MORE_IS_BETTER = ("throughput_veh_h",)

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = rf"([-+]?)(?:({_NUMBER})\*)?([A-Za-z_]\w*)"
_LIMIT = re.compile(rf"(\w+)(<=?|>=?|=)({_NUMBER})")


class Limit(NamedTuple):
    metric: str
    bound: float
    is_floor: bool

    def excess(self, metrics: Mapping[str, float]) -> float:
        """How far a run is past it, as a share of the bound, so that limits can be added up."""
        past = metrics.get(self.metric, nan) - self.bound
        return max(-past if self.is_floor else past, 0.0) / max(abs(self.bound), 1.0)

    def __str__(self) -> str:
        return f"{self.metric}{'>=' if self.is_floor else '<='}{self.bound:.10g}"


@dataclass(frozen=True)
class Goal:
    weights: dict[str, float]
    """The objective is the sum of these metrics, each times its weight."""
    limits: tuple[Limit, ...]

    @classmethod
    def parse(cls, objective: str, limits: Mapping[str, float] | Iterable[str]) -> "Goal":
        if isinstance(limits, Mapping):
            limits = [f"{metric}={bound}" for metric, bound in limits.items()]
        limits = [limits] if isinstance(limits, str) else limits
        return cls(_weights(objective), tuple(map(_limit, limits)))

    @property
    def metric(self) -> str | None:
        """The objective, if it is simply one metric."""
        return next(iter(self.weights)) if list(self.weights.values()) == [1] else None

    @property
    def metrics(self) -> list[str]:
        """All that the objective and the limits name."""
        return list(dict.fromkeys([*self.weights, *(limit.metric for limit in self.limits)]))

    @property
    def sign(self) -> int:
        """-1 if the objective is to be raised. A sum is always lowered."""
        return -1 if self.metric in MORE_IS_BETTER else 1

    @property
    def objective(self) -> str:
        terms = (
            f"{'-' if weight < 0 else '+'} {abs(weight):.10g}*{metric}".replace(" 1*", " ")
            for metric, weight in self.weights.items()
        )
        return " ".join(terms).removeprefix("+ ")

    @property
    def words(self) -> tuple[str, str]:
        """The objective's name and its unit."""
        return METRICS[self.metric] if self.metric else (self.objective, "")

    def value(self, metrics: Mapping[str, float]) -> float:
        return sum(weight * metrics.get(name, nan) for name, weight in self.weights.items())

    def excess(self, metrics: Mapping[str, float]) -> float:
        return sum(limit.excess(metrics) for limit in self.limits)


def _weights(objective: str) -> dict[str, float]:
    text = re.sub(r"\s*([-+*])\s*", r"\1", str(objective).strip())
    weights: dict[str, float] = {}
    if re.fullmatch(rf"{_TERM}((?=[-+]){_TERM})*", text):
        for sign, number, metric in re.findall(_TERM, text):
            if metric not in METRICS:
                raise unknown("metric", metric, METRICS, "--objective")
            weights[metric] = weights.get(metric, 0.0) + float(sign + (number or "1"))
    if not (any(weights.values()) and all(map(isfinite, weights.values()))):
        raise InputError(
            f"--objective {objective}: name a metric, or a sum such as "
            '"tts_veh_h + 0.01*spillback_s".'
        )
    return weights


def _limit(text: str) -> Limit:
    found = _LIMIT.fullmatch(re.sub(r"\s", "", str(text)))
    if not (found and isfinite(float(found[3]))):
        raise InputError(f"--limit {text}: write METRIC=NUMBER, such as max_wait_s=240.")
    metric, relation, bound = found.groups()
    if metric not in METRICS:
        raise unknown("metric", metric, METRICS, "--limit")
    is_floor = metric in MORE_IS_BETTER if relation == "=" else ">" in relation
    return Limit(metric, float(bound), is_floor)
