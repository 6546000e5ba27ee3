"""Fitting a scenario's keys to data, by learning from a table of simulations or by simulated moments."""
