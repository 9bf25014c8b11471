"""Data from a model: travel times and rays, receiver functions and dispersion."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
