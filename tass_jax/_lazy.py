"""A cached property without a lock.

On Python 3.11 the standard one holds a lock for its whole class. Fits in different threads then wait for each other,
and a stacked batch, whose threads wait for each other's kernel calls, deadlocks.
"""

import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Worked out on first use. Two threads that ask at once may both work it out, as from Python 3.12."""

        def __get__(self, instance: object, owner: type | None = None) -> object:
            return self if instance is None else vars(instance).setdefault(self.attrname, self.func(instance))
