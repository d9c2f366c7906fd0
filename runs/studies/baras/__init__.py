"""Baras, Levine and Lin (1979), section IV, on the scenario `arterial`."""
