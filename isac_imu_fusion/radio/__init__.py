"""DM-RS, OFDM channel estimation and path extraction."""
