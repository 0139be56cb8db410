"""The one frozen object that a fit produces, and what follows from it alone."""
