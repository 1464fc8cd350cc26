"""The report's figures, drawn to the width of a printed page."""
