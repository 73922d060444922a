"""The pages of the market commands."""
