"""Files of data, and the saved format."""
