"""Simulated tables, combined over markets, groups, quarters and runs."""
