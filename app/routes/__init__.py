"""One router per resource. A route only translates between HTTP and the core."""
