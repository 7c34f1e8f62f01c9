"""A mypy plugin that leaves NumPy's indexing with its most general signature.

NumPy declares over 80, one for each number of dimensions and kind of key. Our arrays do not state their dimensions, so
mypy tries them all at every index, mostly to conclude `Any`. That takes it over ten minutes.
"""

from mypy.plugin import Plugin
from mypy.types import AnyType, Overloaded, TypeOfAny

INDEXING = "numpy.ndarray.__getitem__"
FALLBACK = -3  # the two after it are for structured arrays


class GeneralIndexing(Plugin):
    def get_method_signature_hook(self, fullname: str) -> None:
        if fullname == INDEXING and len((method := self.lookup_fully_qualified(fullname).node).items) > 1:
            general = method.type.items[FALLBACK].copy_modified(ret_type=AnyType(TypeOfAny.special_form))
            method.items, method.type = [method.items[FALLBACK]], Overloaded([general])


def plugin(version: str) -> type[Plugin]:
    return GeneralIndexing
