"""What the fuzzers of series and of tables share."""

import sys
import tempfile
import traceback
from contextlib import suppress

from tass_jax import TassError


def count_read(*reads):
    """How many of the reads are not refused. Any other error is a fault, and is raised."""
    through = 0
    for read in reads:
        with suppress(TassError):
            read()
            through += 1
    return through


def fuzz_at_length(read_every_way):
    """Try the range of seeds on the command line, and print each fault."""
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(*map(int, sys.argv[1:])):
            try:
                read_every_way(number, scratch)
            except Exception:
                print(f"Seed {number}:", traceback.format_exc(), flush=True)
