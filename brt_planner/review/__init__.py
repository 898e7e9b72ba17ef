"""A recorded flight in, one page out: what happened, and what went wrong first."""
