"""Communicators, partitions and halos."""
