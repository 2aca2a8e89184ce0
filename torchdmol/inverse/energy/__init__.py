"""The first stage, for sectors and maps: the energy functional, its penalties and Adam."""
