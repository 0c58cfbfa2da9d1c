"""Each test of risk as its literal formula, on one claim, in the notation of docs/proofs.md.

A function returns log evidence, which is log(1/risk): 0 for none, and infinite for a claim that is
certain. ``fast`` gives the same numbers sooner, and ``verify`` holds a report to these.
"""
