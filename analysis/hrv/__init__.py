"""Heart rate variability, from an ECG, a pressure or a list of intervals."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
