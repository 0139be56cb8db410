"""From the outcome, the arms and the roles to one validated sample of arrays."""
