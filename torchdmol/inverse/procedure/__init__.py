"""The staged fit and its report, for any body and any parameter blocks."""
