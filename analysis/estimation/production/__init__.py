"""Cost and production functions: scale, scope and productivity."""
