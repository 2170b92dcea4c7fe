"""Marks the fields that later releases added to results."""

ADDED = {"added": True}
"""The metadata of a field that the stored results of earlier releases lack."""
