"""Studies: estimators fitted to simulated industries, and scored against the truth."""
