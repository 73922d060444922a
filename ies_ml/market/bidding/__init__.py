"""From scenarios of the rivals' curves to an offer."""
