"""Launch descriptions and the supervision of processes."""
