"""The candidate patterns and the scan over them."""
