"""From a formula and a data frame to one validated sample of arrays."""
