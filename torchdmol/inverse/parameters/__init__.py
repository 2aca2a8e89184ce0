"""Parameter blocks: each group of unknowns with its value, prior, bounds, sensitivities and report."""
