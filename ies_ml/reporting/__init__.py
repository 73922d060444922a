"""Result folders, charts and the HTML page."""
