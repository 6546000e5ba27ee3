"""Users' own outcomes: the [statistics] of a scenario, computed where the runs are made."""
