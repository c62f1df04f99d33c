"""Ways to run the gateway and its peers."""
