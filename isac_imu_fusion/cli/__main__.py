"""Run the command line as `python -m isac_imu_fusion.cli`."""

from isac_imu_fusion.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
