"""Curves that rise to a knee and are flat beyond it."""
