"""How wrong a user's own estimate is, on twins of the market that it was made for."""
