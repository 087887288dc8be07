"""What every part shares: the data and settings that cross into the engine, errors, limits and plain algebra."""
