"""Channel estimates in NumPy and MATLAB files."""
