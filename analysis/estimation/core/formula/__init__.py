"""The language of formulas. Its text is parsed and evaluated here, and never given to Python."""
