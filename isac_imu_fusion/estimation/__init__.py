"""Filters, baselines, the smoother, and the stream that orders and feeds measurements."""
