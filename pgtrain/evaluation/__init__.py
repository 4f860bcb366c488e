"""How good a policy is, beside the optimum and the baselines."""
