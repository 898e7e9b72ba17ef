"""What was heard of a running system or a bag in, findings and their remedies out."""
