"""From Doppler sound to its spectrogram, its envelope and the indices of every beat."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
