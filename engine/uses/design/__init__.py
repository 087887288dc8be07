"""Network design: where to add stations, which to remove, and where to send mobile sensors."""
