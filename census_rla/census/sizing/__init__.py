"""Advice on how many units to draw, and where. No risk imports it."""
