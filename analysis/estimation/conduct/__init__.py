"""Conduct estimators and tests. θ is 0 for competition, the HHI for Cournot, and 1 for a cartel."""
