"""The operators of a search with one objective, a file for each. `registry` lists them."""
