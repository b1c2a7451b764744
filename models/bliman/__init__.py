"""Bliman and Duprez (2021): the best use of a lockdown of limited length."""
