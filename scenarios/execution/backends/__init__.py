"""Where tasks run. Every back end takes the same tasks and returns the same bytes."""
