"""The staged fitting procedure, its report, and the tasks that are built on it."""
