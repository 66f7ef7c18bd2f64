"""What happens to measurements before an estimator sees them: ordering, screening, checks."""
