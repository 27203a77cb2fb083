"""The measurements. Each function returns the rows of the table that it measured."""
