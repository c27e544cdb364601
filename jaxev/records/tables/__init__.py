"""Tables that follow no agency's format: where they are in a file, and what their columns mean."""
