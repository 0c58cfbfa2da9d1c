"""Files that hold several named tables."""
