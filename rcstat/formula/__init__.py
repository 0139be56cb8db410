"""From a formula's text to columns that can be made again and saved. patsy lives here."""
