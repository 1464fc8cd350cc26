"""Cerebrovascular parameters from carotid or transcranial velocity with arterial pressure."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
