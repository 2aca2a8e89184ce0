"""How many phases there are round a point, and where they meet."""
