"""The logs of Wi-Fi cards. Each tool's module has `recognises` and `read`, and `source` makes CSI of what they give."""
