"""The documents of the HTTP contract."""

describes_fields = True
"""Whether schemas that are yet to be imported parse their source for the fields' docstrings.
Only the OpenAPI document needs them."""
