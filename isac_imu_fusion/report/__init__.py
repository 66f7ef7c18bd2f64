"""Results for people: a run's HTML page, and the tables and plots of benchmarks."""

from isac_imu_fusion.core.moved import keep_old_paths

keep_old_paths()
