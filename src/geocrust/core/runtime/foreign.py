"""Other libraries' objects as inputs."""

from typing import TYPE_CHECKING, Any, TypeAlias

_CLASSES = {
    ("pandas", "DataFrame"),
    ("xarray", "Dataset"),
    ("xarray", "DataArray"),
    ("obspy", "Catalog"),
    ("obspy", "Inventory"),
    ("obspy", "Stream"),
}


def foreign_class(item: object) -> str | None:
    """The name of the other library's class that `item` is of, if geocrust takes those. It imports nothing."""
    for base in type(item).__mro__:
        if (base.__module__.partition(".")[0], base.__name__) in _CLASSES:
            return base.__name__
    return None


class _ByName(type):
    def __instancecheck__(cls, item: object) -> bool:
        return foreign_class(item) is not None


if TYPE_CHECKING:
    ForeignObject: TypeAlias = Any
else:

    class ForeignObject(metaclass=_ByName):
        """A pandas table, an xarray Dataset or DataArray, or an ObsPy Catalog, Inventory or Stream."""
