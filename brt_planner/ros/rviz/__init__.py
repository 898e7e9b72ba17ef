"""What RViz shows, and from where."""
