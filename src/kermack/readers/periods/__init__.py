"""When each row of a table starts and ends."""
