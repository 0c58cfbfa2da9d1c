"""The census audit: sampler, tests, seat ranges, estimate, plans and synthetic data."""
