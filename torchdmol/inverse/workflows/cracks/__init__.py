"""Cracks that are found in a field, and followed as they grow."""
