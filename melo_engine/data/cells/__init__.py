"""A column's cells to numbers, labels or dates, however people write them."""
