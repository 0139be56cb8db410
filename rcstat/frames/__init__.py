"""From the user's table to typed columns and labels."""
