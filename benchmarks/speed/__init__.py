"""The speed benchmark. Run it with `make bench`; docs/speed.md gives the method."""
