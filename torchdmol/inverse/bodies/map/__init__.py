"""A specimen with a stiffness in each triangle."""
