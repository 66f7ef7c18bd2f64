"""The paper's EKF and its two baselines; docs/reference-filter.md derives them."""
