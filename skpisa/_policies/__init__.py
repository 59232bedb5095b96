"""Policies: how a budget is spent, what a policy gains over a rival, and how it is shipped."""
