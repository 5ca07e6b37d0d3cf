"""Failure times as vector code."""
