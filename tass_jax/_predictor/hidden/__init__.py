"""The prediction from rows that have no label, where the regime must be read from the values."""
