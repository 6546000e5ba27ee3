"""What every estimator shares: tables, formulas, samples, covariances and the linear algebra."""
