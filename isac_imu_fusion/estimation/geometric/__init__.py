"""The geometric filter, which docs/method.md derives."""
