"""Linear models of firm panels, static and dynamic."""
