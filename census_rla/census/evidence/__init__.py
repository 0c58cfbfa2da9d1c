"""The tests of risk, one class for each, and the refutation."""
