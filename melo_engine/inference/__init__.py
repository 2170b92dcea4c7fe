"""The kinds of standard error, tests and confidence sets."""
