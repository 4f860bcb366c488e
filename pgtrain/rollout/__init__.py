"""Play a policy or a rule on a simulator, and record or add up what happens."""
