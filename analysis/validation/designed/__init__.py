"""Data drawn from published designs, for controls that no scenario can express."""
