"""From a formula and a data frame to one validated, immutable sample of arrays."""
