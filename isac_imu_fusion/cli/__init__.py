"""The isac-imu-fusion command: one module a subcommand."""

from isac_imu_fusion.core.moved import keep_old_paths

keep_old_paths()
