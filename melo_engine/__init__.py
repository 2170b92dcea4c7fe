"""Ratios of parameters by Bayesian Minimum Expected Loss (MELO)."""
