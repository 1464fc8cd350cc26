from .channels import derive_channels, live_reach_s, with_beats_found_again, with_rigs_channels

__all__ = ["derive_channels", "live_reach_s", "with_beats_found_again", "with_rigs_channels"]
