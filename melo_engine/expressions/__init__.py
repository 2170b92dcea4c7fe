"""Arithmetic over named values. Text is parsed against a whitelist and never run as Python."""
