"""The `[wear]` table that every study of a battery shares: its life curve, and the life model that may scale it."""
