"""Estimators on recorded data. Start at `replay.py`.

site file + data files → data/ → site_feed ─┐          ┌→ replay        estimates and a report
                                            ├→ a Feed ─┤
a run's folder ────────────────→ run_feed ──┘          └→ calibration/  fitted parameters
"""
