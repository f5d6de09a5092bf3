"""The numerical core. It knows tensors only, and trusts input that `checks` has passed."""
