"""Which rows are left out of a fit together, to measure its error."""

import numpy as np
from numpy.typing import NDArray

_MOST_FOLDS = 30
_BLOCKS = 4
_LEAST_ROWS_BESIDE_LONGEST_DAY = 30

Days = NDArray[np.str_]
Folds = NDArray[np.intp]


def folds_of(days: Days, least_days: int = 2) -> Folds:
    """Each row's fold: its day, since neighbouring rows are alike, or else a block of time."""
    if _count_days(days) >= least_days:
        return np.unique(days, return_inverse=True)[1] % _MOST_FOLDS
    return np.arange(len(days)) * _BLOCKS // len(days)


def folds_in_words(days: Days) -> str:
    if (count := _count_days(days)) == 1:
        return f"each of {_BLOCKS} blocks of time"
    if count > _MOST_FOLDS:
        return f"each of {_MOST_FOLDS} sets of the {count} days"
    return f"each of the {count} days"


def _count_days(days: Days) -> int:
    """One, if the others add too little to the longest."""
    rows = np.unique(days, return_counts=True)[1]
    return len(rows) if len(days) - rows.max() >= _LEAST_ROWS_BESIDE_LONGEST_DAY else 1
