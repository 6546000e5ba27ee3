"""Jobs, cut into batches that a back end simulates and reduces to tables."""
