"""Several specimens of the same materials: fitted together, or planned."""
