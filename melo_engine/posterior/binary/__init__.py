"""The posterior of a probit or logit regression, and its samplers."""
