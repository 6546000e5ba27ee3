"""Demand estimators. Each gives a `Demand`, which is all that conduct and merger code sees of it."""
