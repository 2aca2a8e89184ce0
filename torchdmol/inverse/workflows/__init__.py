"""The tasks built on the fitting procedure: phases, regions, maps, series, coupons and cracks."""
