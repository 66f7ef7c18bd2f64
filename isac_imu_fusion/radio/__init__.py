"""DM-RS, OFDM channel estimation and path extraction."""

from isac_imu_fusion.core.moved import keep_old_paths

keep_old_paths()
