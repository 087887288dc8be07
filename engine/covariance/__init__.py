"""How alike the field is at two places."""
