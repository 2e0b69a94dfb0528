"""What the engines that follow each person share."""
