"""Pure mathematics: seat rules, assertions, the tests of risk, and sampling."""
