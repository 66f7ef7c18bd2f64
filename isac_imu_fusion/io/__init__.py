"""CSV files, bags and parameter files."""
