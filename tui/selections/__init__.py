"""Naming spans and listing them, at the bench and in replay."""
