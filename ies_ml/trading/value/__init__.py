"""The marginal value of stored energy in a real-time market: found in hindsight, and learned by a network."""
