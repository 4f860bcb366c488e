"""Choose what a user leaves open: measure the model, guard an estimator, and race several."""
