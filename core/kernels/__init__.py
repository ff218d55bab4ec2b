"""The few loops that numba compiles, each beside its numpy twin."""
