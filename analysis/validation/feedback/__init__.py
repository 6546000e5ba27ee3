"""What drives an estimator's error, and where the estimator can be trusted."""
