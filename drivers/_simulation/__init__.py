"""A simulated regulating station behind real protocol servers, for the demo and for tests."""
