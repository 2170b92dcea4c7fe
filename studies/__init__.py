"""The paper's simulations and applications, and a portfolio backtest, run through the engine."""
