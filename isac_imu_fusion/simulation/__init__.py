"""Scenes, motion, visibility, and the IMU and radio models."""

from isac_imu_fusion.core.moved import keep_old_paths

keep_old_paths()
