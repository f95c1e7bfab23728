"""The operators. Each is a `scene.Part`, and `sharing` says how much of the budget it gets."""
