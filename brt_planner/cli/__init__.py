"""The `brt` command."""
