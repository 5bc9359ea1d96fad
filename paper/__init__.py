"""Reproduce the figures of Griffiths, Wrathmall and Gardiner (2025), and test its claims."""
