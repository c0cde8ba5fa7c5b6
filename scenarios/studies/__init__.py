"""Many runs of one scenario: which to make, where they run, and what they cost."""
