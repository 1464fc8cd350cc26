"""Fractal dimensions, Lempel-Ziv complexity and approximate entropy."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
