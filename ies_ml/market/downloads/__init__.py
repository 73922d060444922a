"""Markets' own downloads, recognised by their content. A short file for each publisher."""
