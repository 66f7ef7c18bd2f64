"""CSV files, bags and parameter files."""

from isac_imu_fusion.core.moved import keep_old_paths

keep_old_paths()
