"""Optimisers whose answers are checked against their own optimality (KKT) conditions."""
