"""A map for each time step, from stations that come and go, with what all steps share learnt once."""
