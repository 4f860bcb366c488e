"""Choose what a user leaves open: measure the model, fill in defaults, and race or diagnose estimators."""
