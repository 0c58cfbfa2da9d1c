"""Flags and audit.toml → one function call → one view."""
