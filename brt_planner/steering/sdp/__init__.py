"""The paper's semidefinite programs: MAXCOVAR and OPT-STEER."""
