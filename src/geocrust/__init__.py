"""Build, invert for and exchange seismic models of the Earth's crust.

The public API is the names here and in `forward`, `inverse`, `figures` and `testing`. Each package lists them
in its `__init__.pyi`, and imports a name when it is first used, so that a command loads only what it needs.
"""

import lazy_loader

from geocrust._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
