"""What each queue rule and signal policy does to traffic, on each estimator and state of loops."""
