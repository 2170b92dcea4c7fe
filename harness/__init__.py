"""Real processes on loopback, for the tests, the soak and the benchmarks."""
