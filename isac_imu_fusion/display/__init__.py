"""What RViz draws, as marker messages."""
