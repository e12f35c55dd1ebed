"""Pictures of an episode. Matplotlib loads with the first frame, and no sooner."""
