"""Several portfolios from one estimate: a caller's own weights, a target volatility, or MELO.

`requested` declares a profile, and `histories` reads what it needs beyond the request's sample.
`fit` gives it a posterior and limits, `allocation` its weights and cash, and `estimate` its result.
"""
