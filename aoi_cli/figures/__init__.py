"""Figures. They use no pyplot, so they need no display and leave no global state."""
