"""The DLPC431, driven with the DLPC84xx command set. That it speaks this set is inferred, not confirmed."""
