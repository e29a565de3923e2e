"""A tuned twin of ../likelihood.py, which gives the same values several times sooner for a model without an extension.

It works out each distinct choice once, and sums over equilibria only among those who did not buy.
"""
