"""Metrics, benchmark scenes, the lower bound, sweeps and speed."""

from isac_imu_fusion.core.moved import keep_old_paths

keep_old_paths()
