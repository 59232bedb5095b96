"""The user's tables and arguments, checked, as one study."""
