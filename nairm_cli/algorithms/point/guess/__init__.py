"""Where Newton's method starts: a short window held at one state, or an earlier solution."""
