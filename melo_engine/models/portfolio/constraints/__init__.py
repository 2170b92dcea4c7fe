"""Bounds, groups and the cap on leverage, and the portfolios that they allow."""
