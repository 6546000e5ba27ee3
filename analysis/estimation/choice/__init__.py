"""Discrete choices: binary, ordered and among alternatives."""
