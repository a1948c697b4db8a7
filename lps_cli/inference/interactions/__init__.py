"""The tests of interaction whose results are published."""
