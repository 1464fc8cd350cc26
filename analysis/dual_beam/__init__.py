"""Speed and direction of flow from two beams, without knowing the angle of either."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
