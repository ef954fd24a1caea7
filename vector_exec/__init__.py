"""The adapter that Vector's exec source runs. It imports the core, never the reverse."""
