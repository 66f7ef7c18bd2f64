"""CSV files: ours, and other programs' IMU exports."""
