"""What the states of an HMM emit. Each family is one subclass of `Emissions`."""
