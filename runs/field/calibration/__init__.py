"""Fitting estimators to a site's true counts. Start at `calibrate.py`."""
