"""The checks of `brt doctor`: findings and remedies, from a running system or a bag."""
