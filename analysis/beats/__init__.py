"""What the analyses that find beats have in common. Not public."""
