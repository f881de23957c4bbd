"""Pictures made of characters, as lists of lines, and a display to show them on."""
