"""The labelled fit, in NumPy. Given the labels, the likelihood falls into routes, lengths and values."""
