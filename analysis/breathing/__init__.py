"""Breaths and their rate, from a breathing signal, a pressure or an ECG."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
