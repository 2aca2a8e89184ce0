"""All that depends on the kind of geometry: a field, its sensitivities and a finer mesh."""
