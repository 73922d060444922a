"""The report page of each battery command."""
