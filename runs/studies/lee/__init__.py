"""Lee, Jiang and Chung (2013), Table 1, on three variations of the scenario `ramp-long`."""
