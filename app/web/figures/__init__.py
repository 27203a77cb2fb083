"""The geometry of charts and diagrams; templates turn it into SVG."""
