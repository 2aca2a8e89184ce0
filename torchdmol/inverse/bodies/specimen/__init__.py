"""The identification of whole specimens: regions, cuts, a load cell and several tips."""
