"""Can I trust these paths? Each measure stands beside what held-out real data scores."""
