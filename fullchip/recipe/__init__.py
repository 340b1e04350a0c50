"""Settings: what a recipe may say, and how recipes are read and written."""
