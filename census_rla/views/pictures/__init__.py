"""Charts, maps and plots."""
