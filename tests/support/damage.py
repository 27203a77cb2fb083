"""Seeded damage to a file's bytes."""

import random

_INSERTS = [
    b"\0",
    b"\xff\xff\xff\x7f",
    b"-",
    b"9" * 12,
    b"nan",
    b"1e999",
    b"\n",
    b'"',
    b",",
    b"[",
    b" ",
]


def damaged_copies(raw, count, seed=0):
    """Truncated, overwritten, padded and shortened copies; headers get half of the damage."""
    rng = random.Random(seed)
    for _ in range(count):
        copy = bytearray(raw)
        for _ in range(rng.choice([1, 1, 2, 5])):
            place = rng.randrange(min(len(copy), rng.choice([64, len(raw)])) + 1)
            insert = rng.choice(_INSERTS)
            removed, added = rng.choice(
                [
                    (len(copy), b""),
                    (1, rng.randbytes(1)),
                    (1, rng.randbytes(1)),
                    (len(insert), insert),
                    (0, insert),
                    (rng.randrange(1, 9), b""),
                ]
            )
            copy[place : place + removed] = added
        yield bytes(copy)
