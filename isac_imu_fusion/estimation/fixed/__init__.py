"""Target Doppler for a transmitter that stands still."""
