"""Maps, sections and colours in geocrust's style, as matplotlib objects that need no display."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
