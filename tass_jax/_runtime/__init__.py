"""Compiling, the cache, devices, threads and clusters. No statistics."""
