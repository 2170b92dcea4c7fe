"""The MELO REST service and command line."""
