"""RASCIL's minor cycles, with the same peaks in the same order.

Each function raises ValueError for an input that it does not serve, and changes none of its inputs.
"""
