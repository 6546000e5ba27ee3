"""From a study file to its rungs, estimands and estimators."""
