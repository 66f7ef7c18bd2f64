"""Metrics, the lower bound, sweeps and reports."""
