"""`demo`, with its made-up data and its temporary server."""
