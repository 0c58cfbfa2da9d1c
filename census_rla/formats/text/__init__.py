"""Cells of text, as CSV files and worksheets hold them."""
