"""Who to treat, and what a rule or a ranking is worth."""
