"""The moments of returns, and their posterior under shrinkage or a prior."""
