"""Sensitivity analysis, the paper's experiments, plots and reports. Its public names are exported by `evoind`."""
