"""The true traffic on each link in intervals of about half a minute, for the report's map."""

from math import ceil
from typing import IO

from spillback.estimators.bounds import SLACK_S
from spillback.plugin.loop import Period
from spillback.runs.output.tables import text_cell

TRAFFIC = "traffic.csv"
_LEAST_INTERVAL_S = 30.0


def periods_an_interval(period_s: float) -> int:
    return ceil((_LEAST_INTERVAL_S - SLACK_S) / period_s)


class TrafficLog:
    """A listener. Call `write_interval` at the end, for the last periods."""

    def __init__(self, file: IO[str], period_s: float) -> None:
        self._file, self._periods_an_interval = file, periods_an_interval(period_s)
        self._periods: list[Period] = []
        file.write("time_s,link,max_queue_veh,spillback_s,delay_veh_s\n")

    def __call__(self, period: Period) -> None:
        self._periods.append(period)
        if len(self._periods) == self._periods_an_interval:
            self.write_interval()

    def write_interval(self) -> None:
        if not self._periods:
            return
        time, truths = f"{self._periods[-1].time_s:.14g}", [p.truth for p in self._periods]
        self._periods, rows = [], []
        for link in truths[0]:
            queue_veh = spillback_s = delay_veh_s = 0.0
            for truth in truths:
                own = truth[link]
                if own["queue"] > queue_veh:
                    queue_veh = own["queue"]
                spillback_s += own["spillback_s"]
                delay_veh_s += own["delay_veh_s"]
            figures = f"{queue_veh:g},{spillback_s:g},{round(delay_veh_s, 1):g}"
            rows.append(f"{time},{text_cell(link)},{figures}\n")
        self._file.write("".join(rows))
