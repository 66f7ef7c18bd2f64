"""From the IMU's samples to the readings of one step."""
