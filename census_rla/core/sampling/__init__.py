"""Inclusion probabilities, selections, seeded draws, and the usual survey estimate."""
