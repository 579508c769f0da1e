"""What the tests and benchmarks run the gateway against. Everything stays on loopback."""
