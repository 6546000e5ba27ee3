"""Sobol indices and response surfaces from a random or Latin hypercube sweep, through a regression on its keys."""
