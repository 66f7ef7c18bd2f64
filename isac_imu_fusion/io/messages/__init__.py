"""Topics, and ROS messages as nested dictionaries, to and from records."""
