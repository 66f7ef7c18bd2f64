"""Records, settings, angles and errors that every other layer shares."""
