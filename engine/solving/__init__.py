"""The kriging system at known parameters: its likelihood, left-out predictions and posterior."""
