"""Which swept keys drive an outcome."""
