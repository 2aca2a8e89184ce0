"""Files: displacement readers, saved results and exports."""
