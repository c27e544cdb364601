"""How a change of climate has changed an event."""
