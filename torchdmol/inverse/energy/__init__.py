"""The first stage round one point: the energy functional, TV and Adam."""
