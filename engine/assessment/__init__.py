"""What a model has learnt and how good it is; and checks of the data that need no model."""
