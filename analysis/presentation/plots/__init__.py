"""Figures. Each function takes DataFrames and draws; none reads or writes a file."""
