"""Fitting an estimator to a scenario's simulated traffic. Each that can be has a module here:

SEEDS                               how many runs it takes by default
fit(work, scenario, policy, seeds)  returns its parameters, and a table of how well they do
"""
