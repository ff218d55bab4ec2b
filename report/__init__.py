"""Self-contained HTML pages and their plots, from arrays and words. Needs no plotting library."""
