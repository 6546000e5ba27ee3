"""The true effect of an event: the same industry, on the same draws, with and without it."""
