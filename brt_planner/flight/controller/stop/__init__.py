"""A certified stop: its quadratic program, and the search among guides and gains."""
