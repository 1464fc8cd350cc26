"""Syringe pumps, each with its driver and its twin. For research, never for people."""
