"""A class for each kind of standard error."""
