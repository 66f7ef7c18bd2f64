"""The state vector, and how each of its blocks moves on in time."""
