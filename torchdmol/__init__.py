"""Stiffness and interfaces round a crack, notch or junction, from one displacement field."""

__version__ = "0.1.0"
