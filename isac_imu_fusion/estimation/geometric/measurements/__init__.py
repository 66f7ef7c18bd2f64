"""From reports, priors and velocity sensors to the rows of one update."""
