"""Distributed switched MPC: the published controller (`paper`), the expert (`expert`), and the parts they share."""
