# The moving objects at one instant.

std_msgs/Header header  # the time of the estimate, and the level frame whose origin is the RX

Target[] targets
