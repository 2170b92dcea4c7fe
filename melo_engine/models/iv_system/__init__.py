"""Simultaneous equations, estimated by instrumental variables."""
