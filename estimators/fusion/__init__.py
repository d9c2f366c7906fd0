"""One Bayesian filter for whatever sensors a link has. `docs/methods/fusion.md` has the overview.

To read it: `estimator` runs a step, `model` predicts, and `traffic`, `service` and `probes`
correct. Readings come in through `intake`, and estimates go out through `answers`.

A name that ends in `_VAR` is a variance, and one in `_SD` a standard deviation, of a number of
vehicles unless it says otherwise. Constants that theory does not give were set by trial, on other
traffic than the manual reports on.

This runs for every link and reading, so it writes `1.0` beside floats and `if` in place of most
`min` and `max`: Python takes several times as long over the others.
"""
