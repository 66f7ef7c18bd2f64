"""Which paths are tracked, and which of them stand still."""
