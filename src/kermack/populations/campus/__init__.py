"""People with attributes, linked by the classes, rooms and other things that they share."""
