"""Benchmarks: `python -m bench` for the daemon, `python -m bench.dashboard` for the fleet."""
