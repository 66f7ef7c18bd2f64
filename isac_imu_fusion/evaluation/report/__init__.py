"""A run as one self-contained HTML page."""

from isac_imu_fusion.evaluation.report.report import Report

__all__ = ["Report"]
