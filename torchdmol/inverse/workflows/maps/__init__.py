"""The stiffness as a function of position, with no regions given."""
