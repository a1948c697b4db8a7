"""Quick approximations that choose what is refitted. None of their numbers is published."""
