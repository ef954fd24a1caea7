"""Optional features. The plugin imports one only when a command or an option asks for it."""
