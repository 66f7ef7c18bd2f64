"""Paths seen from a transmitter that stands still: what moves against the static channel."""
