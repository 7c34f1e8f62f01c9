"""Without labels: starts, and the search for the global optimum."""
