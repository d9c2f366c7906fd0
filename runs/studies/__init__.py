"""Experiments that one command repeats. Each is a package here, with two modules.

trials.py   TABLES                  the names of its tables, each written as NAME.csv
            measure(work, quick)    does the runs, and returns those tables
report.py   TITLE
            findings(tables)        what they show, in sentences; the first is the headline
            draw(page, tables)      the rest of the report

Every study has the table `runs`, with a row for each case and seed, and `means`, over the seeds.
The report sees only the tables, so `spillback report` can repeat it from the files. That makes
their columns, and the names of cases and estimators in them, part of the file format.
"""

from importlib import import_module
from types import ModuleType
from typing import NamedTuple

STUDIES = {
    "vigos": "Vigos et al. 2008: the loop filter against conservation and occupancy alone",
    "lee": "Lee et al. 2013: the entry loop and the reset on long ramps",
    "baras": "Baras et al. 1979: filters on loop pulses along an arterial",
    "network-ekf": "Leartsakulpanitch et al.: the network filter against its model alone",
    "probe": "Aljamal et al. 2019: three probe filters at each penetration",
    "policies": "What queue rules gain and cost",
    "fusion": "The fused estimator against the published ones",
}
QUICK_WARNING = (
    "This is a quick trial, too small to conclude from. Run it without --quick for figures to cite."
)


class Study(NamedTuple):
    trials: ModuleType
    report: ModuleType


def find_study(name: str) -> Study:
    from spillback.estimators.errors import unknown  # late, since --help names the studies

    if name not in STUDIES:
        raise unknown("study", name, STUDIES)
    package = f"{__name__}.{name.replace('-', '_')}"
    return Study(import_module(f"{package}.trials"), import_module(f"{package}.report"))
