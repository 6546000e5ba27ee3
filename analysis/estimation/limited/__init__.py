"""Outcomes that are censored, selected or counted."""
