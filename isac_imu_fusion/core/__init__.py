"""Records, settings, angles and errors that every other layer shares."""

from isac_imu_fusion.core.moved import keep_old_paths

keep_old_paths()
