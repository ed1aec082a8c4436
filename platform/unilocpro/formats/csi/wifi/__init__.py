"""The logs of Wi-Fi cards. Each module has `recognises` and `read`, and `source` makes CSI of what they give.

csiread decodes the binary ones. Its compiled code trusts the lengths in a file, so it is given only whole packets.
"""
