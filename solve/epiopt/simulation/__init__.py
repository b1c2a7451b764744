"""Policies that are given, not optimised: simple ones to start from, and the rules and curves of users."""
