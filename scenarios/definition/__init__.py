"""What a scenario holds: its keys, their checks, and the files that it is read from."""
