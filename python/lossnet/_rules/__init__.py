"""Users' own rules: what they consist of, and how they are compiled."""
