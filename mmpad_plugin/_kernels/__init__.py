"""Compiling and caching, vector primitives, and the statistics of windows."""
