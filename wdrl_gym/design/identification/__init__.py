"""From a log alone to a model, and to a controller that allows for the model's error."""
