"""Aljamal, Abdelghaffar and Rakha (2019), section 5, on the scenario `approach`."""
