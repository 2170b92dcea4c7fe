"""The documents of the HTTP contract."""
