"""What else a model gives: areas, scenarios, network designs and series."""
