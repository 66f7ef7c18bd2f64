"""Filters, baselines, the smoother, and the stream that orders and feeds measurements."""

from isac_imu_fusion.core.moved import keep_old_paths

keep_old_paths()
