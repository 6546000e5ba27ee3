"""What the econometrician sees of each run, and what was true in it."""
