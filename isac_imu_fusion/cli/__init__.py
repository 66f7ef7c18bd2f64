"""The isac-imu-fusion command: one module a subcommand."""
