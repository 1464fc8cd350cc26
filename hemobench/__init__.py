"""Record a cardiovascular lab bench and measure it beat by beat.

Public is what this package and its modules `figures`, `protocols`, `rigs`, `drivers` and
`analyses` name in `__all__`. The names here are listed in `__init__.pyi`, and each is imported when
it is first used.
"""

import lazy_loader

from hemobench.core.version import VERSION

__version__ = VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
