"""The speed benchmark. Run it with `make bench`; docs/benchmarks.md gives the method."""
