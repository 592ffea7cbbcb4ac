"""Random numbers that belong to an account's number, whichever block or worker asks for them."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

# Seeding a generator costs more than simulating an account, so accounts share one in groups. Every block
# size is a multiple of this.
GROUP_SIZE = 64


class Stream(IntEnum):
    """What the numbers are for. With separate streams, planting events leaves the rest of a panel alone."""

    HABITS = 0
    TRANSACTIONS = 1
    EVENTS = 2
    SIGNAL = 3
    NOISE = 4
    FACTORS = 5
    INCIDENTS = 6


def generator(seed: int, stream: Stream, group: int = 0) -> np.random.Generator:
    """The generator of one stream for one group of accounts."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), group)))


def groups(seed: int, stream: Stream, accounts: range) -> Iterator[tuple[slice, np.random.Generator]]:
    """Each group's rows within ``accounts``, and its generator.

    Draw account by account, or always for a whole group, so that a group cut short gets the same numbers.
    """
    if accounts.start % GROUP_SIZE:
        raise ValueError(f"A block must start at a multiple of {GROUP_SIZE}, not at {accounts.start}.")
    for row in range(0, len(accounts), GROUP_SIZE):
        rows = slice(row, min(row + GROUP_SIZE, len(accounts)))
        yield rows, generator(seed, stream, (accounts.start + row) // GROUP_SIZE)


def uniforms(seed: int, stream: Stream, accounts: range, count: int) -> np.ndarray:
    """``count`` uniform numbers on [0, 1) for each account."""
    values = np.empty((len(accounts), count))
    for rows, rng in groups(seed, stream, accounts):
        rng.random(out=values[rows])
    return values
