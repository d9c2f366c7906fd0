"""What `spillback.estimators` offers, and what importing it costs."""

import subprocess
import sys

import pytest

from spillback import estimators


def test_every_built_in_estimator_is_public_and_every_public_name_exists():
    classes = {path.partition(":")[2] for path in estimators.BUILT_IN.values()}
    assert classes < set(estimators.__all__)
    assert [getattr(estimators, name).__name__ for name in estimators.__all__] == estimators.__all__
    with pytest.raises(AttributeError, match="Vigo"):
        _ = estimators.Vigo


def test_one_estimator_loads_neither_the_others_nor_numpy():
    script = "import sys; from spillback.estimators import Vigos; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "spillback.estimators.vigos" in loaded
    assert not {"numpy", "spillback.estimators.lee", "spillback.estimators.fusion"} & set(loaded)
