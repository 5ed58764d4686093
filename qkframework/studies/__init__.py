"""Calculations made of several runs, or of part of one."""
