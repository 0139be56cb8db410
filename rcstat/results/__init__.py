"""What a user gets back from a fit."""
