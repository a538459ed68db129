"""The demo: a simulated station, a broker and the real service, on loopback."""
