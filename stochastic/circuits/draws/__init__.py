"""The bits that an encoder draws."""
