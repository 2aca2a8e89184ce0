"""What fits and stored runs share: their constants as text and as a table, and samples of them."""
