"""`hemobench attach`."""

from hemobench.cli.options import FramesPerS, GraphicsMode, RunningRecording
from hemobench.cli.screen import show_bench


def command(
    file: RunningRecording = None, fps: FramesPerS = 20, graphics: GraphicsMode = "auto"
) -> None:
    """Come back to a bench that is running, or watch it from another terminal."""
    from hemobench.acquisition.session.running import find_bench
    from hemobench.tui.app import require_terminal

    card = find_bench(file).card
    require_terminal("`hemobench info` reads a running recording, and `hemobench stop` ends it.")
    show_bench(card, fps, graphics)
