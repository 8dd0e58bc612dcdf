"""The steps that adjust the paper's score: centring for the fit, and tempering uneven clusters."""
