"""A file or a frame, to typed columns, their roles, and the rows that they stand for."""
