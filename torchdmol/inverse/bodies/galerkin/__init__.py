"""The radial Galerkin space of a cell, in which both stages seek their corrections."""
