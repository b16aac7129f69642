"""Reading and checking the config file."""
