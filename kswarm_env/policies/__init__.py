"""The policy interface: what a policy may know, how it is found, and how it is flown."""
