"""Miclo, Spiro and Weibull (2022): suppression under an ICU constraint."""
