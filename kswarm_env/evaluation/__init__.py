"""One yardstick for every policy: flying episodes, scoring them and storing them."""
