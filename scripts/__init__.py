"""Commands that write parts of the manual."""
