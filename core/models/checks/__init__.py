"""What every model must satisfy, whether it was trained or came in a file."""
