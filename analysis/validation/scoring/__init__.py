"""Fits against the truth: bias, coverage and verdicts."""
