"""The steps that a recipe can list. Each is a class that holds its options and runs itself."""
