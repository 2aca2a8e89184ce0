"""From a measured field to stiffness: Adam on the energy, then refinement on the misfit."""
