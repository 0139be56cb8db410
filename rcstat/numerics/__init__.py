"""Array tools that know nothing of the model."""
