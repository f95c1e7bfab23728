"""Models of results. They know nothing of the search that uses them."""
