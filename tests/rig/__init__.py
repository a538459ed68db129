"""Real counterparts for the tests and benchmarks: brokers, devices, links and the service itself. Loopback only."""
