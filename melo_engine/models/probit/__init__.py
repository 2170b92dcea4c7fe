"""The odds and the probability of a binary outcome."""
