"""Pure mathematics: seat rules, assertions, the two tests and seeded draws."""
