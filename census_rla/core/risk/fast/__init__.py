"""The tests of ``core.risk`` on many claims at once. tests/core/test_formulas.py compares them."""
