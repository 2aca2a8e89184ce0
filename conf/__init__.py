"""Hydra configuration groups, shipped in the wheel as ``torchdmol.conf``."""
