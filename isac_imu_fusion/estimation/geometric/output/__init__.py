"""From the state to estimates and the map."""
