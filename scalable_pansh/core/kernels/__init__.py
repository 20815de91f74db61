"""Everything that Numba compiles, and the vector layer that it is written in."""
