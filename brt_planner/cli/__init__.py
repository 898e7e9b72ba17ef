"""The `brt` command and its plots."""
