"""Paths seen from a moving transmitter: clusters of rays, tracked in delay and Doppler."""
