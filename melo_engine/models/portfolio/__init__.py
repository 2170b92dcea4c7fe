"""The tangency portfolio, Σ⁻¹μ / 1′Σ⁻¹μ."""
