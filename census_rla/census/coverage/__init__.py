"""Estimates of the undercount. They have no guarantee, and no risk imports them."""
