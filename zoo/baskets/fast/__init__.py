"""A tuned twin of ../likelihood.py, which gives the same values several times sooner for a model without an extension.

Nine products in ten are not bought, and it arranges the trips so that those cost one bound and no more.
"""
