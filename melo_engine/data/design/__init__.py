"""What regressions need of a table: terms, dummies, weights, fixed effects and lags."""
