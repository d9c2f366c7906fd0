"""`fusion` against the best tuned published estimator, by scenario, sensors and fault."""
