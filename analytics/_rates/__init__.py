"""Event rates as non-homogeneous Poisson processes. Ages may be in any one unit; results come in that unit."""
