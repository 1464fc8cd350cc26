"""A bench while an operator has it open: what a screen shows, and sends its commands to."""
