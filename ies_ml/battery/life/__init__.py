"""Remaining life: histories -> features -> networks -> the fade ahead and the end of life."""
