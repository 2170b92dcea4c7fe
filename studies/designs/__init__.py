"""Simulated populations whose true ratios are known, a module a model."""
