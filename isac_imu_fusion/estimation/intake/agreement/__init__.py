"""Checks the radio, the IMU and the start against each other, without the estimator."""
