import math
import os
from functools import partial

import pytest

from spillback.estimators.errors import InputError
from spillback.runs.workers import Worker, count_jobs, pool_map


def test_answers_keep_the_order_of_the_items():
    told = []
    assert pool_map(math.sqrt, [9, 1, 4], 2, lambda *counts: told.append(counts)) == [3, 1, 2]
    assert told == [(1, 3), (2, 3), (3, 3)]


def test_a_worker_outlives_errors_and_printing():
    worker = Worker()
    try:
        process = worker.call(os.getpid)
        assert worker.call(partial(print, "noise")) is None
        with pytest.raises(RuntimeError, match="ValueError"):
            worker.call(partial(math.sqrt, -1))
        with pytest.raises(InputError, match="--jobs must be"):
            worker.call(partial(count_jobs, 0))
        assert worker.call(os.getpid) == process != os.getpid()
    finally:
        worker.close()
