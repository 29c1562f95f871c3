"""Sets of modes that act on each other, and what happens when they switch."""
