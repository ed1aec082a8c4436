"""Locate radio users from one base station's CSI, without position labels."""
